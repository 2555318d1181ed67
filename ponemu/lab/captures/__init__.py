"""Captures as laboratories save them: one reader for every format, a resampler, and writers."""

from ponemu.lab.captures.capture import Capture, open_capture
from ponemu.lab.captures.resampling import Piece, resample, resampled_pieces
from ponemu.lab.captures.writing import Annotation, Take, write_capture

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
