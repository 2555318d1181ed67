"""Modems that find a burst's timing, frequency, polarisation and phase by themselves."""

from phy.modem.burst.modem import BurstModem, Reception
from phy.modem.modulation import Modulation
from phy.modem.spread import SpreadModem, SpreadReception

__all__ = ["BurstModem", "Modulation", "Reception", "SpreadModem", "SpreadReception"]
