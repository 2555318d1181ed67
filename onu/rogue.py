"""The faults of a rogue ONU: bursts that nobody granted, or light that never ends."""

import numpy as np

from mac.burst import BURST_HEADER_SYMBOLS
from mac.dispatcher import Dispatcher
from mac.header import Grant, GrantKind
from mac.profiles import SpectrumPlan
from mac.timing import FRAME_PS
from onu.sync import HeardFrame
from onu.transmitter import HeardGrant, Transmitter
from phy.block import Block
from phy.node import PROCESSING_LATENCY_PS, Label
from phy.randomness import complex_noise
from phy.units import NS, SECOND, US

BURSTS_PER_FRAME = 4
STRETCH_PS, NOISE_RATE_HZ = 50 * US, 1e9
"""Continuous light is noise of this sample rate, which is handed to the plant in stretches."""


class Rogue:
    """Misbehaves whenever its ONU is not stopped, until the power goes."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        plan: SpectrumPlan,
        rng: np.random.Generator,
        transmitter: Transmitter,
        is_continuous: bool,
    ) -> None:
        self._dispatcher, self._plan, self._rng = dispatcher, plan, rng
        self._transmitter, self._is_continuous = transmitter, is_continuous
        self._subcarrier = transmitter.data_subcarrier
        self._is_stopped = self._is_shining = False

    def follow(self, frame: HeardFrame | None, is_stopped: bool) -> None:
        """Act on a header, or without one on the fault's beginning."""
        self._is_stopped = is_stopped
        if self._is_continuous and not self._is_shining:
            self._shine()
        elif not self._is_continuous and not is_stopped and frame:
            self._send_bursts(frame)

    def _send_bursts(self, frame: HeardFrame) -> None:
        for _ in range(BURSTS_PER_FRAME):
            subcarrier = int(self._rng.choice(self._plan.usable_uncalibrated()))
            start_ns = int(self._rng.integers(FRAME_PS // NS))
            grant = Grant(0, GrantKind.CONTROL, subcarrier, 0, start_ns, 64 * BURST_HEADER_SYMBOLS)
            self._transmitter.send_burst(HeardGrant(frame, grant, None), [])

    def _shine(self) -> None:
        """Nothing in this light names its sender. It stays on the subcarrier of the ONU's data."""
        self._is_shining = not self._is_stopped
        if self._is_shining:
            now_ps, count = self._dispatcher.now_ps, round(STRETCH_PS * NOISE_RATE_HZ / SECOND)
            noise = complex_noise(self._rng, (2, count), 1 / 2)
            centre_hz = self._plan.centres_hz[self._subcarrier]
            block = Block(now_ps + PROCESSING_LATENCY_PS, NOISE_RATE_HZ, centre_hz, noise)
            self._transmitter.send_samples([block], Label("rogue", self._subcarrier))
            self._dispatcher.set_timer("rogue", now_ps + STRETCH_PS, self._shine)
