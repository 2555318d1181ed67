"""The optical path between the OLT and one ONU: its delay, loss, rotation and lost messages."""

import math

import numpy as np
from numpy.typing import NDArray

from odn.medium.fibre import HISTORY_PS, Fibre
from odn.spec import Direction, OnuSpec, PlantSpec
from phy.budget import path_loss_db, snr_without_loss
from phy.fibre import walk_off_ps
from phy.randomness import derive_seed, keyed_rng, random_rotation
from phy.units import from_db, to_db


class OpticalPath:
    """One direction of the path between the OLT and an ONU. Both directions share its fibres."""

    def __init__(
        self,
        plant: PlantSpec,
        onu: OnuSpec,
        direction: Direction,
        fibres: tuple[Fibre, Fibre],
        seed: int,
    ) -> None:
        """Build the path from `fibres`, which are the feeder and the ONU's drop."""
        self.first, self.last = fibres if direction == "downstream" else fibres[::-1]
        """The fibres, in the order in which the light meets them."""
        self.length_km = self.first.length_km + self.last.length_km
        self._seed = seed
        self.loss_rates: list[tuple[int, float]] = []
        """The chance that a transmission is lost, from each of these times on."""

        if direction == "upstream":
            unit_snr = snr_without_loss(
                plant.upstream, onu.tx_bandwidth_hz, plant.olt.rx_bandwidth_hz
            )
        else:
            unit_snr = snr_without_loss(
                plant.downstream, plant.olt.tx_bandwidth_hz, onu.rx_bandwidth_hz, onu.lo_power_dbm
            )
        if onu.snr_db is None or unit_snr is None:
            self.gain = from_db(-path_loss_db(self.length_km, plant.split) - onu.extra_loss_db)
        else:
            self.gain = from_db(onu.snr_db) / unit_snr
        self.snr_db = None if unit_snr is None else to_db(unit_snr * self.gain)
        rotation = random_rotation(keyed_rng(seed, "rotation"))
        self.jones: NDArray[np.complex64] = rotation * np.float32(math.sqrt(self.gain))
        self.retime()

    def retime(self) -> None:
        """Work out `delay_range_ps` anew, after a temperature has changed."""
        settled_ps = self.first.settled_ps + self.last.settled_ps
        unsettled_ps = self.first.unsettled_ps + self.last.unsettled_ps
        least_ps, most_ps = settled_ps - unsettled_ps, settled_ps + unsettled_ps
        self._steady_ps = None if unsettled_ps else settled_ps
        self.delay_range_ps = math.floor(least_ps), math.ceil(most_ps)
        """The least and the greatest delay that the path can have while its fibres settle."""

    def delay_ps(self, time_ps: int) -> float:
        """Return the delay at the channel centre, for light that leaves at `time_ps`."""
        return self._steady_ps or self.first.delay_ps(time_ps) + self.last.delay_ps(time_ps)

    def walk_off_ps(self, frequency_hz: float) -> float:
        """Return the group delay at a frequency less that at the channel centre."""
        return walk_off_ps(self.length_km, frequency_hz)

    def outages(self, time_ps: int) -> list[tuple[int, int]]:
        """Return the spans in which cuts darken the receiver, for light sent at `time_ps`."""
        if not (self.first.cuts or self.last.cuts):
            return []
        lag_ps = round(self.last.delay_ps(time_ps))
        return [(begin + lag_ps, end + lag_ps) for begin, end in self.first.cuts + self.last.cuts]

    def drop_messages(self, time_ps: int, probability: float) -> None:
        """Lose each transmission that leaves from `time_ps` on, with this probability."""
        while len(self.loss_rates) > 1 and self.loss_rates[1][0] < time_ps - HISTORY_PS:
            del self.loss_rates[0]
        self.loss_rates.append((time_ps, probability))

    def loses(self, number: int, time_ps: int) -> bool:
        """Return whether the sender's `number`th transmission, sent at `time_ps`, is lost."""
        for since_ps, probability in reversed(self.loss_rates):
            if since_ps <= time_ps:
                return derive_seed(self._seed, "loss", number) < probability * 2**63
        return False
