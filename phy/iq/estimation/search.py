"""The search for a TFIT in a capture: its frequency offset, its timing, and whether it is whole."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from phy.block import Block, Samples
from phy.dsp import Reals, excerpt, power
from phy.iq.estimation.lines import bin_hz, cut_slots, line_bins, peak_shift, probes, spectrogram
from phy.iq.tfit import SLOT_SAMPLES, SLOT_SYMBOLS, SLOTS_PER_BLOCK, Tfit

HALF_SLOT = SLOT_SAMPLES // 2
"""The samples in half a TFIT slot: the first search resolves this in time, and two bins."""

LARGEST_OFFSET = 0.45
"""The largest offset searched, over the baud rate. Further out, a line leaves the sampled band."""

HINT_REACH_BINS = 4
DETECTION_RATIO = 2.5
"""How far the weakest line must stand above the floor, over four slots."""

GRID_SAMPLES = 8
"""The step of the grid on which the timing is searched, before it is interpolated."""

EDGE_SAMPLES = 16
"""How much of a TFIT slot a capture may lack at either end."""

LEAST_VISIBLE_SHARE = 1 / 8
"""The least share of a TFIT slot that shows whether it is lit."""

LIT_SHARE = 0.1
"""The share of the strongest TFIT slot's power that counts as lit.

The imbalances of the two ends can put 6 dB between X and Y.
"""

MOST_FRAGMENTS = 4

Indices: TypeAlias = NDArray[np.intp]


class NoTfitError(ValueError):
    """A capture holds no TFIT."""

    def __init__(self, message: str = "no TFIT found") -> None:
        super().__init__(message)


class CutShortError(NoTfitError):
    """A capture holds only a part of a TFIT, in these samples."""

    def __init__(self, message: str, samples: slice = slice(None)) -> None:
        super().__init__(message)
        self.samples = samples


class TfitLocation(NamedTuple):
    """Where a TFIT lies in a capture, in time and in frequency."""

    start: int
    """The sample at which its first slot begins."""
    blocks: int
    offset_hz: float


def locate_tfit(
    bands: Sequence[Block], tfit: Tfit, offset_hz: float | None, blocks: int | None
) -> TfitLocation:
    """Locate the first `blocks` blocks, or all of them, of the strongest TFIT that is whole.

    With two bands the offset's sign is a guess unless `offset_hz` hints at it, since a receiver's
    skew can make the images stronger than the lines.
    """
    hint = None if offset_hz is None else offset_hz / bin_hz(tfit)
    sides = [band.samples for band in bands]
    fragments: list[CutShortError] = []
    while len(fragments) < MOST_FRAGMENTS:
        try:
            return _find_strongest(sides, tfit, hint, blocks)
        except CutShortError as fragment:
            fragments.append(fragment)
            sides = [side.copy() for side in sides]
            for side in sides:
                side[:, fragment.samples] = 0
        except NoTfitError:
            break
    raise fragments[0] if fragments else NoTfitError


def _find_strongest(
    sides: Sequence[Samples], tfit: Tfit, hint: float | None, blocks: int | None
) -> TfitLocation:
    own_bins, length = line_bins(tfit), sides[0].shape[1]
    first, last, offset = _find_lines(sides, own_bins, hint)
    origin = first - 2 * SLOT_SAMPLES
    count = ((last - first) // SLOT_SAMPLES + 5) * SLOT_SAMPLES
    bins = np.concatenate([own_bins + offset, own_bins - offset])
    energy = np.sum([window_energy(excerpt(side, origin, count), bins) for side in sides], axis=0)
    phase = best_phase(energy)
    starts = origin + phase + SLOT_SAMPLES * np.arange(energy.size * GRID_SAMPLES // SLOT_SAMPLES)
    in_lines = np.interp(starts - origin, GRID_SAMPLES * np.arange(energy.size), energy)
    slots = [cut_slots(side, int(starts[0]), starts.size) for side in sides]
    # Data or noise, which fills half the sampled band or more, gives any line this much.
    by_chance = 2 * bins.size * sum(power(one).sum(axis=(0, 2)) for one in slots)
    in_lines -= by_chance
    if blocks is not None:  # a broad laser can smear one slot's lines, and that is no gap
        in_lines[1:-1] = np.maximum(in_lines[1:-1], np.minimum(in_lines[:-2], in_lines[2:]))
    lit = _lit_slots(starts, in_lines, length)
    blocks = _whole_blocks(starts[lit], length, blocks)
    offset += _offset_error([one[:, lit] for one in slots], own_bins, offset)
    return TfitLocation(int(starts[lit.start]), blocks, offset * bin_hz(tfit))


def window_energy(samples: Samples, bins: Reals) -> Reals:
    """Return the energy of these lines in a window of one TFIT slot, for each step of the grid.

    Windows that would start within the last TFIT slot are left out.
    """
    steps_per_slot = SLOT_SAMPLES // GRID_SAMPLES
    sums = samples.reshape(2, -1, GRID_SAMPLES) @ probes(bins, GRID_SAMPLES)
    turning = probes(bins, sums.shape[1], GRID_SAMPLES)
    running = np.cumsum(sums * turning, axis=1)
    # A window that starts one step on, so that the running sum needs no leading zero.
    windows = running[:, steps_per_slot:] - running[:, :-steps_per_slot]
    windows = windows * turning[1 : 1 - steps_per_slot].conj()
    basis = probes(bins, SLOT_SAMPLES).astype(np.complex128)
    gram = basis.conj().T @ basis / SLOT_SAMPLES + 1e-3 * np.eye(bins.size)
    whitener = np.linalg.inv(np.linalg.cholesky(gram)).conj().T.astype(np.complex64)
    whitened = (windows @ whitener).view(np.float32)
    result: Reals = np.roll(np.einsum("pnk,pnk->n", whitened, whitened), 1)
    return result


def best_phase(energy: Reals) -> int:
    """Return the sample at which TFIT slots begin, modulo their length.

    It is the peak of `window_energy`, which is a triangle.
    """
    folded = energy.reshape(-1, SLOT_SAMPLES // GRID_SAMPLES).sum(axis=0)
    step = int(folded.argmax())
    below, peak, above = folded[step - 1], folded[step], folded[(step + 1) % folded.size]
    fall = peak - min(below, above)
    return round(GRID_SAMPLES * (step + (float((above - below) / (2 * fall)) if fall else 0.0)))


def _find_lines(
    sides: Sequence[Samples], own_bins: Reals, hint: float | None
) -> tuple[int, int, float]:
    """Roughly the first and the last sample of the lines, and their offset in bins."""
    segments = sides[0].shape[1] // HALF_SLOT
    if segments < 2:
        raise CutShortError("the capture is cut short: it is shorter than one slot of a TFIT")
    cut = [side[:, : segments * HALF_SLOT].reshape(2, segments, -1) for side in sides]
    spectra = spectrogram(cut[0])
    if len(cut) == 2:  # a line and its image together never fade
        spectra += spectrogram(cut[1].conj())
    reach = LARGEST_OFFSET * SLOT_SYMBOLS if hint is None else HINT_REACH_BINS
    shifts = round((hint or 0) / 2) + np.arange(-int(reach / 2), int(reach / 2) + 1)
    places = (np.rint(own_bins / 2).astype(np.intp) + shifts[:, np.newaxis]) % HALF_SLOT

    span = min(2 * SLOTS_PER_BLOCK, segments)
    running = np.cumsum(np.pad(spectra, ((1, 0), (0, 0))), axis=0, dtype=np.float64)
    blocks = running[span:] - running[:-span]
    inside = np.arange(-HALF_SLOT // 4, HALF_SLOT // 4)
    floors = np.median(blocks[:, inside], axis=1, keepdims=True)
    weakest = reduce(np.minimum, (blocks[:, line] for line in places.T))
    # Data has a high floor, and silence has none: neither may pass for lines.
    excess = weakest - DETECTION_RATIO * floors - 1e-3 * blocks.max(axis=1, keepdims=True)
    at, shift = np.unravel_index(excess.argmax(), excess.shape)
    if not excess[at, shift] > 0:
        raise NoTfitError

    lobes = spectra[:, (places[shift, :, np.newaxis] + [-1, 0, 1]) % HALF_SLOT].mean(axis=1)
    level = np.convolve(lobes.mean(axis=1) - spectra[:, inside].mean(axis=1), [1, 1], "same")
    run = _lit_run(level, int(at + level[at : at + span].argmax()))
    offset = 2 * (shifts[shift] + peak_shift(*lobes[run].sum(axis=0)))
    return run.start * HALF_SLOT, run.stop * HALF_SLOT, float(offset)


def _lit_run(level: Reals, peak: int) -> slice:
    """The unbroken stretch around `peak` in which the light is on."""
    if not level[peak] > 0:
        raise NoTfitError
    dark = np.concatenate([[-1], np.flatnonzero(level < LIT_SHARE * level[peak]), [level.size]])
    after = int(np.searchsorted(dark, peak))
    return slice(int(dark[after - 1]) + 1, int(dark[after]))


def _lit_slots(starts: Indices, energy: Reals, length: int) -> slice:
    """The burst's slots, those included that the capture holds only in part."""
    share = (np.minimum(starts + SLOT_SAMPLES, length) - np.maximum(starts, 0)) / SLOT_SAMPLES
    level = np.where(share > LEAST_VISIBLE_SHARE, energy / np.maximum(share, 1e-3) ** 2, 0)
    return _lit_run(level, int(energy.argmax()))


def _whole_blocks(starts: Indices, length: int, wanted: int | None) -> int:
    """Only its beginning tells X from Y, so that must be in the capture."""
    whole = int(np.count_nonzero(starts + SLOT_SAMPLES <= length + EDGE_SAMPLES))
    is_ragged = whole < starts.size or whole % SLOTS_PER_BLOCK > 0
    may_begin_earlier = starts[0] <= LEAST_VISIBLE_SHARE * SLOT_SAMPLES
    reaches_end = starts[-1] + (1 + LEAST_VISIBLE_SHARE) * SLOT_SAMPLES >= length
    samples = slice(max(int(starts[0]), 0), int(starts[-1]) + SLOT_SAMPLES)
    if starts[0] < -EDGE_SAMPLES or (may_begin_earlier and is_ragged and not reaches_end):
        raise CutShortError("the TFIT is cut short: it begins before the capture does", samples)
    blocks = whole // SLOTS_PER_BLOCK
    if (is_ragged or not blocks) if wanted is None else blocks < wanted:
        held = f"{blocks} whole block{'s' * (blocks != 1)}" + " and a part of one" * is_ragged
        of_wanted = "" if wanted is None else f", not {wanted}"
        raise CutShortError(f"the TFIT is cut short: the capture holds {held}{of_wanted}", samples)
    return wanted or blocks


def _offset_error(slots: Sequence[Samples], own_bins: Reals, offset: float) -> float:
    """From how far the lines turn between the two halves of each slot. Images turn back."""
    window = np.hanning(SLOT_SAMPLES // 2).astype(np.float32)[:, np.newaxis]
    turn = 0j
    for side in (1, -1)[: len(slots)]:
        halves = probes(own_bins + side * offset, SLOT_SAMPLES).reshape(2, -1, own_bins.size)
        for one in slots:
            early = one[..., : SLOT_SAMPLES // 2] @ (halves[0] * window)
            late = one[..., SLOT_SAMPLES // 2 :] @ (halves[1] * window)
            turn += np.vdot(early, late) if side > 0 else np.vdot(late, early)
    return float(np.angle(turn) / np.pi)
