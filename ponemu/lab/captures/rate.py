"""The sample rate: from --rate-gsps, a time axis, or a number saved beside the samples."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phy.dsp import Reals
from ponemu.errors import InputError
from ponemu.lab.captures.channels import time_channels
from ponemu.lab.captures.stored import FileContents, Setting, Traces

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 1e8, 1e13
"""The range of plausible sample rates. A rate outside it is in another unit than it seems."""

AGREEMENT = 1e-4
"""Two rates that differ by less than this share are the same."""

_MAX_JITTER_SAMPLES = 0.3
"""The most that rounded times may stray from an even grid. A missing row makes it 0.5 or more."""

_SUBMULTIPLES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SECONDS = r"(?P<unit>(?P<prefix>[munpµμ]?)(?:s|secs?|seconds?))?"
_RATE_NAME = re.compile(
    r"(?:fs|sr|srate|fsamp(?:le)?|rate|clock|(?:adc|iq|acq)rate"
    r"|(?:adc|iq)?samp(?:le|ling)?(?:rate|freq|frequency)|samples?persec(?:ond)?)"
    r"(?P<unit>(?P<prefix>[kmg]?)(?:hz|sps|sa?s))?"
)
_INTERVAL_NAME = re.compile(
    r"(?:dt|dx|ts|increment|delta[tx]|wfincrement|(?:h|signal)?resolution"
    r"|(?:x|t|time|horiz|horizontal)(?:inc|incr|increment|interval|delta|step|spacing)"
    r"|samp(?:le|ling)?(?:interval|period|time))" + _SECONDS
)
_START_NAME = re.compile(r"x(?:org|origin|zero|start)|t0|tstart|horiz(?:ontal)?offset")
_TIME_UNIT = re.compile(rf"[\W_]{_SECONDS}\W*$")
_SAME_START_SAMPLES = 1e-3


class _Claim(NamedTuple):
    """A rate that some part of a file implies, and whether that part names its unit."""

    source: str
    rate_hz: float
    has_unit: bool


class _UnevenTimesError(InputError):
    """A time axis gives no rate."""


def checked_rate_hz(rate_gsps: float) -> float:
    """Convert the value of --rate-gsps to hertz, and refuse one that is not plausible."""
    if not _is_plausible(rate_gsps * 1e9):
        raise InputError(
            f"--rate-gsps {rate_gsps:g} is not between {LOWEST_RATE_HZ / 1e9:g} "
            f"and {HIGHEST_RATE_HZ / 1e9:g}: its unit is GS/s"
        )
    return rate_gsps * 1e9


def resolve_rate_hz(
    contents: FileContents,
    times: Sequence[int],
    rate_gsps: float | None,
    warn: Callable[[str], None],
) -> float:
    """Return the sample rate of a capture, whose stored channels `times` hold time.

    The option wins over the file, with a warning if they disagree.
    """
    rate_hz = None if rate_gsps is None else checked_rate_hz(rate_gsps)
    try:
        stated_hz = _stated_rate_hz(contents, times)
    except InputError as error:
        if rate_hz is None:
            raise
        if isinstance(error, _UnevenTimesError):
            warn("its times are not evenly spaced, but its samples were read as if they were")
        stated_hz = rate_hz
    if rate_hz and not math.isclose(stated_hz, rate_hz, rel_tol=AGREEMENT):
        warn(f"it says {stated_hz / 1e9:g} GS/s, but was read at {rate_gsps:g} GS/s as asked")
    check_starts(starts_s(contents), rate_hz or stated_hz, warn)
    return rate_hz or stated_hz


def starts_s(contents: FileContents) -> list[float]:
    """Return the time of the first sample, as each time axis gives it, or else each setting."""
    by_axes = [
        float(traces.read(0, 1)[channel, 0].real) * _seconds_in(name)
        for traces, channel, name in _axes(contents, time_channels(contents))
        if traces.count > 1 and np.diff(traces.read(0, 2)[channel].real) != 1  # not an index
    ]
    stated = (one for one in contents.settings if _START_NAME.fullmatch(one.key))
    return by_axes or [value for setting in stated for value in setting.values]


def check_starts(times_s: Sequence[float], rate_hz: float, warn: Callable[[str], None]) -> None:
    """Refuse channels that begin at different samples, and warn of those that nearly do."""
    apart_s = max(times_s, default=0.0) - min(times_s, default=0.0)
    problem = f"its channels begin up to {apart_s * 1e12:.3g} ps apart"
    if apart_s * rate_hz > 0.5:
        raise InputError(f"{problem}, so their samples do not belong together; save them aligned")
    if apart_s * rate_hz > _SAME_START_SAMPLES:
        warn(f"{problem}, and were not aligned: a receiver's skew includes that")


def _axes(contents: FileContents, times: Sequence[int]) -> list[tuple[Traces, int, str]]:
    names = contents.names or [""] * contents.traces.channels
    inside = [(contents.traces, at, names[at]) for at in times]
    return inside + [(traces, 0, name) for name, traces in contents.clocks.items()]


def _stated_rate_hz(contents: FileContents, times: Sequence[int]) -> float:
    claims = list(_saved_rates(contents.settings, contents.traces.is_complex))
    for traces, channel, name in _axes(contents, times):
        unit = _TIME_UNIT.search(name.lower())
        rate_hz = _axis_rate_hz(traces, channel, name)
        claims.append(_Claim(f"the time axis {name}".strip(), rate_hz, bool(unit and unit["unit"])))
    plausible = [claim.rate_hz for claim in claims if _is_plausible(claim.rate_hz)]
    if plausible and math.isclose(min(plausible), max(plausible), rel_tol=AGREEMENT):
        return plausible[-1]  # a title rounds its numbers more than a whole axis does
    listing = ", ".join(f"{claim.source} gives {claim.rate_hz:g} S/s" for claim in claims)
    if not claims:
        problem = "it does not state its sample rate; give it"
    elif plausible:
        problem = f"it states different sample rates ({listing}); give the right one"
    elif sure := [claim.rate_hz for claim in claims if claim.has_unit]:
        limit = "too low" if sure[0] < LOWEST_RATE_HZ else "too high"
        problem = (
            f"its sample rate is {limit} ({listing}); if the file is wrong, give the right one"
        )
    else:
        problem = f"the unit of its sample rate is unclear ({listing}); give the rate"
    raise InputError(f"{problem} in GS/s with --rate-gsps")


def _saved_rates(settings: Sequence[Setting], is_complex: bool) -> list[_Claim]:
    rates, intervals = [], []
    for setting, value in ((one, value) for one in settings for value in one.values):
        if name := _RATE_NAME.fullmatch(setting.key):
            rate_hz = value * _MULTIPLES[name["prefix"] or ""]
            rates.append(_Claim(setting.name, _simplest(rate_hz, 1e-12), bool(name["unit"])))
        elif (name := _INTERVAL_NAME.fullmatch(setting.key)) and value > 0:
            rate_hz = 1 / value / _SUBMULTIPLES[name["prefix"] or ""]
            intervals.append(_Claim(setting.name, _simplest(rate_hz, 1e-12), bool(name["unit"])))
    # Tektronix's interval between the values of an IQ waveform counts I and Q apart.
    doubled_hz = {2 * claim.rate_hz for claim in rates if is_complex}
    return rates + [
        claim
        for claim in intervals
        if not (claim.rate_hz in doubled_hz and claim.source.lower().endswith("sampleinterval"))
    ]


def _seconds_in(axis_name: str) -> float:
    unit = _TIME_UNIT.search(axis_name.lower())
    return _SUBMULTIPLES[(unit and unit["prefix"]) or ""]


def _axis_rate_hz(traces: Traces, channel: int, name: str) -> float:
    """Return the rate of a time axis from a least-squares line, since each time is rounded.

    The step is the covariance of the times and their indices, over the indices' variance. A time
    that is no number is left out.
    """
    count = traces.count
    head = traces.read(0, min(count, 1024))[channel].real
    origin = float(head[np.isfinite(head).argmax()])

    def stretches() -> Iterator[tuple[Reals, Reals]]:
        """Yield indices counted from the middle, and times counted from the first."""
        for start, values in traces.scan():
            times = values[channel].real.astype(np.float64) - origin
            kept = np.flatnonzero(np.isfinite(times))
            yield kept + (start - (count - 1) / 2), times[kept]

    with np.errstate(all="ignore"):
        moments = [(t.size, i.sum(), t.sum(), i @ i, i @ t) for i, t in stretches()]
        sums = np.array(moments).sum(axis=0)
        mean_i, mean_t, mean_ii, mean_it = sums[1:] / sums[0]
        step = (mean_it - mean_i * mean_t) / (mean_ii - mean_i**2)
        stray = max(np.abs((t - mean_t) / step - i + mean_i).max(initial=0) for i, t in stretches())
    if not (step > 0 and stray <= _MAX_JITTER_SAMPLES):
        raise _UnevenTimesError(
            "its times are not evenly spaced: rows are missing or out of order, or the times have "
            "too few digits. If the samples are evenly spaced, give their rate with --rate-gsps"
        )
    step_s = float(step) * _seconds_in(name)
    return _simplest(1 / step_s, tolerance=2 * float(stray) / count + 1e-12)


def _simplest(value: float, tolerance: float) -> float:
    """The number of fewest digits within a relative tolerance: 2e9, not 1999999999.9997."""
    rounded = (float(f"{value:.{digits}e}") for digits in range(17))
    return next((near for near in rounded if abs(near - value) <= tolerance * value), value)


def _is_plausible(rate_hz: float) -> bool:
    return LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ
