"""The papers' experiments. Each module in a sub-package that defines `STUDY` is one of them."""

from ponemu.experiments.intervals import Estimate, mean, proportion, rms
from ponemu.experiments.studies.study import Results, Study
from ponemu.experiments.studies.table import Quantity, Row

__all__ = ["Estimate", "Quantity", "Results", "Row", "Study", "mean", "proportion", "rms"]
