"""The sample rate: from --rate-gsps, a time axis, or a number saved beside the samples."""

import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from phy.dsp import Reals
from ponemu.errors import InputError
from ponemu.lab.captures.channels import TIME
from ponemu.lab.captures.stored import FileContents, Traces

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 1e8, 1e13
"""The range of plausible sample rates. A rate outside it is in another unit than it seems."""

_AGREEMENT = 1e-4
_MAX_JITTER_SAMPLES = 0.3
"""The most that rounded times may stray from an even grid. A missing row makes it 0.5 or more."""

_SUBMULTIPLES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SECONDS = r"(?:(?P<prefix>[munpµμ]?)(?:s|secs?|seconds?))?"
_RATE_NAME = re.compile(
    r"(?:fs|sr|srate|fsamp|rate|samp(?:le|ling)?(?:rate|freq|frequency))"
    r"(?:(?P<prefix>[kmg]?)(?:hz|sps|sa?s))?"
)
_INTERVAL_NAME = re.compile(
    r"(?:dt|ts|xinc|xincr|xincrement|tinterval|timestep|samp(?:le|ling)?(?:interval|period))"
    + _SECONDS
)
_TIME_UNIT = re.compile(rf"[\W_]{_SECONDS}\W*$")

_log = logging.getLogger(__name__)


def checked_rate_hz(rate_gsps: float) -> float:
    """Convert the value of --rate-gsps to hertz, and refuse one that is not plausible."""
    if not _is_plausible(rate_gsps * 1e9):
        raise InputError(
            f"--rate-gsps {rate_gsps:g} is not between {LOWEST_RATE_HZ / 1e9:g} "
            f"and {HIGHEST_RATE_HZ / 1e9:g}: its unit is GS/s"
        )
    return rate_gsps * 1e9


def resolve_rate_hz(
    path: Path, contents: FileContents, roles: Sequence[str], rate_gsps: float | None
) -> float:
    """Return the capture's sample rate.

    The option wins over the file, with a warning if they disagree.
    """
    if rate_gsps is None:
        return _stated_rate_hz(contents, roles)
    rate_hz = checked_rate_hz(rate_gsps)
    with suppress(InputError):
        stated_hz = _stated_rate_hz(contents, roles)
        if not math.isclose(stated_hz, rate_hz, rel_tol=_AGREEMENT):
            _log.warning("%s says %g GS/s; using --rate-gsps %g", path, stated_hz / 1e9, rate_gsps)
    return rate_hz


def _stated_rate_hz(contents: FileContents, roles: Sequence[str]) -> float:
    claims = dict(_saved_rates(contents.numbers))
    names = contents.names or [""] * len(roles)
    axes = [(contents.traces, at, names[at]) for at, role in enumerate(roles) if role == TIME]
    if contents.times is not None:
        axes.append((contents.times, 0, contents.times_name))
    for traces, channel, name in axes:
        claims[f"the time axis {name}".strip()] = _axis_rate_hz(traces, channel, name)
    plausible = [rate_hz for rate_hz in claims.values() if _is_plausible(rate_hz)]
    if plausible and math.isclose(min(plausible), max(plausible), rel_tol=_AGREEMENT):
        return plausible[-1]  # a title rounds its numbers more than a whole axis does
    listing = ", ".join(f"{source} gives {rate_hz:g} S/s" for source, rate_hz in claims.items())
    if not claims:
        problem = "it does not state its sample rate"
    elif plausible:
        problem = f"it states different sample rates ({listing})"
    else:
        problem = f"the unit of its sample rate is unclear ({listing})"
    raise InputError(f"{problem}; give the rate with --rate-gsps")


def _saved_rates(numbers: Mapping[str, float]) -> Iterator[tuple[str, float]]:
    for name, value in numbers.items():
        letters = re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())
        if match := _RATE_NAME.fullmatch(letters):
            yield name, value * _MULTIPLES[match["prefix"] or ""]
        elif (match := _INTERVAL_NAME.fullmatch(letters)) and value > 0:
            yield name, _simplest(1 / value / _SUBMULTIPLES[match["prefix"] or ""], 1e-12)


def _axis_rate_hz(traces: Traces, channel: int, name: str) -> float:
    """Return the rate of a time axis from a least-squares line, since each time is rounded.

    The step is 12·Σ iₖ·tₖ / (N·(N² − 1)), for N times tₖ whose index iₖ counts from the middle.
    """
    count = traces.count

    def stretches() -> Iterator[tuple[Reals, Reals]]:
        """Yield indices counted from the middle, and times counted from the first."""
        origin = float(traces.read(0, 1)[channel, 0].real)
        for start, values in traces.scan():
            times = values[channel].real.astype(np.float64) - origin
            yield np.arange(times.size) + (start - (count - 1) / 2), times

    with np.errstate(all="ignore"):
        total, moment = np.sum([(t.sum(), index @ t) for index, t in stretches()], axis=0)
        step = 12 * moment / (count * (count**2 - 1.0))
        stray = max(np.abs((t - total / count) / step - index).max() for index, t in stretches())
    if not (step > 0 and stray <= _MAX_JITTER_SAMPLES):
        raise InputError(
            "its times are not evenly spaced: rows are missing or out of order, or the times have "
            "too few digits. If the samples are evenly spaced, give their rate with --rate-gsps"
        )
    unit = _TIME_UNIT.search(name.lower())
    step_s = float(step) * _SUBMULTIPLES[(unit and unit["prefix"]) or ""]
    return _simplest(1 / step_s, tolerance=2 * float(stray) / count + 1e-12)


def _simplest(value: float, tolerance: float) -> float:
    """The number of fewest digits within a relative tolerance: 2e9, not 1999999999.9997."""
    rounded = (float(f"{value:.{digits}e}") for digits in range(17))
    return next((near for near in rounded if abs(near - value) <= tolerance * value), value)


def _is_plausible(rate_hz: float) -> bool:
    return LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ
