"""The line's timing, which both ends work out from the same few numbers."""

from phy.units import NS, US

FRAME_PS = 125 * US
RESPONSE_PS = 35 * US
"""The time from a frame's start at an ONU to the earliest burst that its header can grant."""

STAGGER_PS = 10 * US
"""The longest header. Mirror subcarriers send theirs this far apart, clear of any image."""

CAPTURE_MARGIN_PS = 16 * NS
"""How far a timed capture reaches beyond each end of the burst it expects."""

GUARD_PS = 3 * CAPTURE_MARGIN_PS
"""The guard time between two bursts on one subcarrier."""

RANDOM_DELAY_PS = 48 * US
"""The longest random delay of a serial-number burst in a quiet window."""

LOST_SYNC_HEADERS = 3
"""An ONU that misses this many headers in a row has lost synchronisation."""
LOST_BURSTS = 4
"""The OLT raises an alarm when an ONU misses this many grants in a row."""
LONGEST_BACK_OFF_WINDOWS = 16
