"""Captures as laboratories save them: one reader for every format, a resampler, and writers."""

from ponemu.lab.captures.capture import CaptureFile, capture_name, open_capture
from ponemu.lab.captures.resampling import resample, resampled_pieces
from ponemu.lab.captures.writing import Annotation, CaptureData, write_capture

__all__ = [
    "Annotation",
    "CaptureData",
    "CaptureFile",
    "capture_name",
    "open_capture",
    "resample",
    "resampled_pieces",
    "write_capture",
]
