"""The experiments on IQ calibration with interleaved tones."""
