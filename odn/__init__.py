"""The fibre plant: the nodes' optics, the medium between them, and the clock."""

from odn.plant import Plant
from odn.records import Arrival, NodeFault, Step, Truth
from odn.spec import OLT, Budget, Direction, OnuSpec, Optics, PlantSpec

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
