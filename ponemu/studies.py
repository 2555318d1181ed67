"""The names that a study is written with. The studies are in `ponemu.experiments.studies`."""

from ponemu.experiments.studies import *  # noqa: F403
