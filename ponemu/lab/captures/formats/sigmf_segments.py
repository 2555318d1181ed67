"""SigMF's capture segments: lost samples are put back in place, and other breaks are named."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ponemu.errors import InputError
from ponemu.lab.captures import stored
from ponemu.lab.captures.stored import CaptureSource, Traces
from ponemu.wording import counted

_MOST_LOST = 1 << 22
"""The lost samples that are filled in, unless the file holds still more that were recorded."""


class Segment(NamedTuple):
    """Where a segment starts in the file and in the original stream, and its centre frequency."""

    start: int
    global_index: int | None
    frequency_hz: float | None


def by_segments(
    source: CaptureSource, traces: Traces, segments: Sequence[Segment]
) -> tuple[Traces, list[range]]:
    """Return the segment that --segment names, or else all in their places and the gaps."""
    ordered = sorted(segments, key=lambda segment: segment.start) or [Segment(0, None, None)]
    borders = [0, *(min(max(one.start, 0), traces.count) for one in ordered[1:]), traces.count]
    spans = [range(*ends) for ends in pairwise(borders)]
    if source.segment:
        if source.segment > len(spans):
            raise InputError(f"it has only {counted(len(spans), 'segment')}")
        return stored.spliced(traces, {0: spans[source.segment - 1]}), []
    placed, gaps, lost_in_all, breaks = {0: spans[0]}, [], 0, []
    for (before, segment), span in zip(pairwise(ordered), spans[1:], strict=True):
        lost = _lost_between(before, segment)
        if lost is not None and not 0 <= lost <= max(_MOST_LOST, traces.count) - lost_in_all:
            raise InputError(
                f"its {len(spans)} segments overlap or lie far apart in core:global_index. "
                "Read one at a time, as in --segment 1"
            )
        if lost:
            gaps.append(range(span.start + lost_in_all, span.start + lost_in_all + lost))
            lost_in_all += lost
        placed[span.start + lost_in_all] = span
        if cause := _break_between(before, segment):
            breaks.append(f"at sample {span.start + lost_in_all:,} {cause}")
    if gaps:
        source.warn(
            f"core:global_index shows {counted(len(gaps), 'gap')}, the first at sample "
            f"{gaps[0].start:,}; the {lost_in_all:,} lost samples count as zero"
        )
    if breaks:
        source.warn(
            f"its {len(spans)} segments were read one after another, though {breaks[0]}. "
            "To read one alone, add --segment 1"
        )
    return (stored.spliced(traces, placed) if gaps else traces), gaps


def _lost_between(before: Segment, after: Segment) -> int | None:
    if after.global_index is None:
        return None
    origin = before.start if before.global_index is None else before.global_index
    return after.global_index - origin - (after.start - before.start)


def _break_between(before: Segment, after: Segment) -> str:
    old_hz, new_hz = before.frequency_hz, after.frequency_hz
    if old_hz is not None and new_hz is not None and old_hz != new_hz:
        return f"core:frequency is retuned by {(new_hz - old_hz) / 1e6:+g} MHz"
    return "an unknown time may have passed" if after.global_index is None else ""
