"""A transmit laser or local oscillator, whose phase is an exact function of the plant's clock."""

from dataclasses import dataclass, replace

from odn.optics.phase_noise import PhaseNoise
from phy.units import SECOND


def carrier_turns(frequency_hz: float, time_ps: int) -> float:
    """Return frequency × time modulo 1. Integers keep it exact after any number of hours."""
    return _fraction_of(frequency_hz, time_ps, SECOND)


def _fraction_of(factor: float, times: int, over: int) -> float:
    numerator, denominator = factor.as_integer_ratio() if factor else (0, 1)
    return numerator * times % (denominator * over) / (denominator * over)


@dataclass(frozen=True, slots=True)
class Laser:
    """A laser at the frequency offset + drift·(t − since) + tuning, from the OLT's laser."""

    phase_noise: PhaseNoise
    offset_hz: float = 0.0
    """Its free-running frequency at `since_ps`, when its phase was `start_turns`."""
    tuning_hz: float = 0.0
    drift_hz_per_s: float = 0.0
    since_ps: int = 0
    start_turns: float = 0.0

    def free_running_hz(self, time_ps: int) -> float:
        """Return its frequency with drift but without tuning."""
        return self.offset_hz + self.drift_hz_per_s * (time_ps - self.since_ps) / SECOND

    def frequency_hz(self, time_ps: int) -> float:
        """Return its frequency with drift and tuning."""
        free_hz = self.free_running_hz(time_ps) if self.drift_hz_per_s else self.offset_hz
        return free_hz + self.tuning_hz

    def turns(self, time_ps: int) -> float:
        """Return the carrier's phase in turns, without phase noise."""
        return self._free_turns(time_ps) + carrier_turns(self.tuning_hz, time_ps)

    def tuned(self, tuning_hz: float) -> "Laser":
        """Return the same laser, tuned this far from its free-running frequency."""
        return replace(self, tuning_hz=float(tuning_hz))

    def drifting(self, time_ps: int, hz_per_s: float) -> "Laser":
        """Return the same laser with a new drift from `time_ps` on.

        Frequency and phase do not jump.
        """
        return replace(
            self,
            offset_hz=self.free_running_hz(time_ps),
            drift_hz_per_s=float(hz_per_s),
            since_ps=time_ps,
            start_turns=self._free_turns(time_ps) % 1,
        )

    def _free_turns(self, time_ps: int) -> float:
        elapsed_ps = time_ps - self.since_ps
        drift_turns = _fraction_of(self.drift_hz_per_s, elapsed_ps**2, 2 * SECOND**2)
        return self.start_turns + carrier_turns(self.offset_hz, elapsed_ps) + drift_turns
