"""The papers' experiments. Each module in a sub-package that defines `STUDY` is one of them."""

from ponemu.studies.intervals import Estimate, mean, proportion, rms
from ponemu.studies.study import Results, Study
from ponemu.studies.table import Quantity, Row

__all__ = ["Estimate", "Quantity", "Results", "Row", "Study", "mean", "proportion", "rms"]
