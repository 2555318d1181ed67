"""Captures as laboratories save them: one reader for every format, a resampler, and writers."""

from ponemu.captures.capture import Capture, open_capture
from ponemu.captures.resampling import Piece, resample, resampled_pieces
from ponemu.captures.writing import Annotation, Take, write_capture

__all__ = [
    "Annotation",
    "Capture",
    "Piece",
    "Take",
    "open_capture",
    "resample",
    "resampled_pieces",
    "write_capture",
]
