"""Captures as laboratories save them: one reader for every format, a resampler, and writers."""

from ponemu.captures.capture import Capture, open_capture
from ponemu.captures.resampling import Piece, resample, resampled_pieces

__all__ = ["Capture", "Piece", "open_capture", "resample", "resampled_pieces"]
