"""The fibre plant: the nodes' optics, the medium between them, and the clock."""

from odn.plant import Plant
from odn.records import Arrival, NodeFault, Step, Truth
from odn.spec import OLT, Direction, OnuSpec, Optics, PlantSpec
from phy.budget import Budget

__all__ = [
    "OLT",
    "Arrival",
    "Budget",
    "Direction",
    "NodeFault",
    "OnuSpec",
    "Optics",
    "Plant",
    "PlantSpec",
    "Step",
    "Truth",
]
