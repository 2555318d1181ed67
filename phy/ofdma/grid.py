"""The 256 tones that all ONUs share, numbered −128 … 127 from the channel centre.

−128      −122    −72      −22     −16       16      22      72     122      128
  | unused | group 0 | group 1 | unused | ranging | unused | group 2 | group 3 | unused |
"""

RATE_HZ = 5e9
FFT_SIZE = 256
PREFIX_SAMPLES = 4
SYMBOL_SAMPLES = FFT_SIZE + PREFIX_SAMPLES

SAMPLE_PS = 200
SYMBOL_PS = SYMBOL_SAMPLES * SAMPLE_PS
TIMING_TOLERANCE_PS = PREFIX_SAMPLES * SAMPLE_PS / 2
"""How early or late a burst may be, since the FFT window is centred in the prefix."""

SPACING_HZ = RATE_HZ / FFT_SIZE

GROUP_TONES = 50
GROUP_BANDWIDTH_HZ = GROUP_TONES * SPACING_HZ
GROUP_CENTRES_HZ = tuple(tone * SPACING_HZ for tone in (-97, -47, 47, 97))
"""The centre of each group, which is the tones −25 … 24 around it."""

RANGING_TONES = 32
RANGING_BANDWIDTH_HZ = RANGING_TONES * SPACING_HZ
RANGING_CENTRE_HZ = -SPACING_HZ / 2
