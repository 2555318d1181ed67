"""The line's timing, which both ends work out from the same few numbers."""

from phy.units import NS, US

FRAME_PS = 125 * US
RESPONSE_PS = 35 * US
"""From a frame's start at an ONU to the earliest burst that its header can ask for."""

STAGGER_PS = 10 * US
"""The longest header. Mirror subcarriers send theirs this far apart, clear of any image."""

CAPTURE_MARGIN_PS = 16 * NS
"""How far a timed capture reaches beyond each end of the burst it expects."""

GUARD_PS = 3 * CAPTURE_MARGIN_PS
"""Darkness between the bursts of one subcarrier."""

RANDOM_DELAY_PS = 48 * US
"""The longest random delay of a serial-number burst in a quiet window."""

LOST_SYNC_HEADERS = 3
LOST_BURSTS = 4
LONGEST_BACK_OFF_WINDOWS = 16
