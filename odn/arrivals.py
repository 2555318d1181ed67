"""The true arrival of each upstream transmission, kept up to date while it is in the fibre."""

from odn.medium.path import OpticalPath
from odn.medium.signals import Emission, ReceivedSignal
from odn.records import Arrival
from phy.node import Describe, Transmit


class ArrivalTracker:
    """One upstream transmission's `Arrival`, with what is needed to work it out again."""

    def __init__(self, sent: Transmit | Describe, emission: Emission, path: OpticalPath) -> None:
        self._emission, self._path = emission, path
        self.arrival = Arrival(
            node=emission.node,
            label=sent.label,
            arrival_ps=emission.start_ps,
            duration_ps=(sent.burst if isinstance(sent, Describe) else sent.blocks[0]).duration_ps,
            frequency_error_hz=emission.laser.frequency_hz(emission.start_ps),
            image_db=emission.output.image_db,
            power_mw=emission.output.power_mw * path.gain,
            delivered=True,
        )
        self.update()

    def update(self) -> None:
        """Work out the arrival time and `delivered` again, after an event on the path."""
        emission, path, wanted = self._emission, self._path, self._emission.output.sidebands[0]
        delay_ps = path.delay_ps(emission.start_ps) + path.walk_off_ps(wanted.frequency_hz)
        signal = ReceivedSignal.of(emission, path)
        self.arrival.arrival_ps = wanted.start_ps + round(delay_ps)
        self.arrival.delivered = signal is not None and not signal.outages
