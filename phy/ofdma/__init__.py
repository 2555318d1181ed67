"""The OFDMA upstream: bursts on groups of tones, and ranging by Zadoff-Chu preambles."""

from phy.ofdma.frames import burst_duration_ps, burst_waveform
from phy.ofdma.grid import GROUP_CENTRES_HZ, RANGING_CENTRE_HZ, RATE_HZ
from phy.ofdma.preamble import PREAMBLE_RATE_HZ, preamble_waveform
from phy.ofdma.ranging import detect_preambles
from phy.ofdma.receiver import receive_burst

__all__ = [
    "GROUP_CENTRES_HZ",
    "PREAMBLE_RATE_HZ",
    "RANGING_CENTRE_HZ",
    "RATE_HZ",
    "burst_duration_ps",
    "burst_waveform",
    "detect_preambles",
    "preamble_waveform",
    "receive_burst",
]
