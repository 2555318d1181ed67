"""A described burst, the demodulator that listens for one, and what that demodulator returns."""

from typing import NamedTuple


class Description(NamedTuple):
    """All that is sent of a burst in the abstract fidelity. Frequencies count from the laser."""

    waveform: str
    """One of `phy.abstract.waveforms.WAVEFORMS`."""
    start_ps: int
    duration_ps: int
    centre_hz: float
    baud_hz: float
    power_mw: float
    bits_per_symbol: int
    symbol_count: int
    codewords: tuple[bytes, ...] = ()
    """The data of the rate-1/2 codewords that it begins with."""
    precompensation: bytes = b""
    """What `phy.abstract.iq.precompensation_of` returns."""
    data: bytes = b""
    """The user data in the FEC blocks that follow. Without any, a known pattern fills the rest."""


class Demodulator(NamedTuple):
    """A receiver for described bursts, with all that its node knows beforehand."""

    waveform: str
    baud_hz: float
    hints_hz: tuple[float, ...] = (0.0,)
    """The frequency offsets around which it searches."""
    length_km: float = 0.0
    """The fibre whose dispersion it undoes. With 0 it searches."""
    due_ps: int | None = None
    """Where an OFDM receiver puts its FFT windows. Without this it looks for the burst."""
    compensation: bytes = b""
    """What `phy.abstract.iq.compensation_of` returns."""
    phase_recovery: str = ""
    """The method of a code-division receiver."""
    code: tuple[int, ...] = ()
    """Its spreading code, as chips of ±1."""
    code_powers: tuple[float, float] = (1.0, 1.0)
    """The power of that code on X and on Y, over the mean of all codes."""
    may_wait: bool = False
    """Whether its result may wait for the node's next step, by a processing latency at most."""


class Demodulation(NamedTuple):
    """What a modem makes of a burst. Every number is its own estimate or count."""

    delay_ps: float
    """The time from the start of the capture to that of the burst."""
    offset_hz: float
    snr_db: float
    symbol_count: int
    codewords: tuple[bytes | None, ...]
    """Each codeword's data, or None where it could not be decoded."""
    codeword_errors: tuple[int, ...]
    """The wrong bits in each codeword's data, before correction."""
    pattern_errors: tuple[int, int]
    """The wrong bits after the codewords, before any correction, on X and on Y."""
    error_variances: tuple[float, float]
    """The mean energy of the error vectors, on X and on Y."""
    data: bytes = b""
    """The user data, with zeros in place of the FEC blocks that could not be decoded."""
    lost_blocks: tuple[int, ...] = ()
