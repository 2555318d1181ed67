"""The papers' experiments. Each module in a sub-package that defines `STUDY` is one of them."""

from ponemu.experiments.intervals import (
    Estimate,
    count_rate,
    largest,
    mean,
    percentage,
    proportion,
    resampled,
    rms,
)
from ponemu.experiments.studies.study import Results, Study
from ponemu.experiments.studies.table import Quantity, Row

__all__ = [
    "Estimate",
    "Quantity",
    "Results",
    "Row",
    "Study",
    "count_rate",
    "largest",
    "mean",
    "percentage",
    "proportion",
    "resampled",
    "rms",
]
