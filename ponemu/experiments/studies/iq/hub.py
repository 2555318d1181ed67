"""The OLT's transmitter after fusion: its errors, and the image that pre-compensation leaves.

The tables use the paper's words, hub and leaf, for the OLT and an ONU.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phy.dsp import Reals, power
from phy.iq import IqCalibration, IqObservation, RippleFit, blocks_for_snr
from phy.iq.model import IDEAL_IQ, DualIq, EchoRipple, precompensator, transmitter
from phy.units import to_db
from ponemu.experiments.studies import Quantity, Results, Row, Study, rms
from ponemu.experiments.studies.iq import bench
from ponemu.experiments.studies.iq.bench import BAUD_HZ, REFERENCE, random_iq, random_link, values

LEAVES = {
    "1": (bench.OUTER_HZ,),
    "2, mirrors": (bench.OUTER_HZ, -bench.OUTER_HZ),
    "4": bench.CENTRES_HZ,
}
ERRORS = [
    Quantity(f"Hub {name} error, rms ({unit})", "Leaves", log=True)
    for name, unit in (("skew", "ps"), ("imbalance", "dB"), ("quadrature", "deg"))
]
IMAGE = Quantity("Mean residual image (dB)", "Ripple period (GHz)")
TFIT_BLOCKS = blocks_for_snr(bench.snr_db_at(17.0) - 3)


@dataclass(frozen=True)
class Fusing:
    """A point that fuses the reports of one set of ONUs, named in `LEAVES`."""

    leaves: str
    trials: int


@dataclass(frozen=True)
class Correcting:
    """A point that pre-compensates a transmitter with ripple of one period, or with none."""

    ripple_period_ghz: int | None
    trials: int


HubPoint = Fusing | Correcting


def plan(quick: bool) -> list[HubPoint]:
    """List each set of ONUs to fuse, and each ripple period to correct."""
    periods = (None, 20) if quick else (None, 80, 40, 20, 10, 5)
    return [
        *(Fusing(leaves, 4 if quick else 150) for leaves in LEAVES),
        *(Correcting(period, 2 if quick else 20) for period in periods),
    ]


def measure(point: HubPoint, rng: np.random.Generator) -> Reals:
    """Return each trial's errors after fusion, or its residual images."""
    if isinstance(point, Fusing):
        return np.array([_fuse(LEAVES[point.leaves], rng) for _ in range(point.trials)])
    period_ghz = point.ripple_period_ghz
    ripple = EchoRipple(0.5, float(np.degrees(0.1)), period_ghz * 1e9) if period_ghz else None
    return np.array([_correct(random_iq(rng, ripple), rng) for _ in range(point.trials)])


def _fuse(centres_hz: tuple[float, ...], rng: np.random.Generator) -> Reals:
    """Return the fused errors, as (method, polarisation, kind). The paper takes the plain mean."""
    tx_iq, fusion, theirs = random_iq(rng), IqCalibration(), []
    for centre_hz in centres_hz:
        godard, ours = random_link(rng, tx_iq, random_iq(rng), centre_hz).measure_tfit(rng)
        theirs.append(values(godard.tx.iq))
        fusion.add(IqObservation.unpack(ours.tx.pack()), source=centre_hz)
    return np.array([np.mean(theirs, axis=0), values(fusion.estimate)]) - values(tx_iq)


def _correct(tx_iq: DualIq, rng: np.random.Generator) -> list[float]:
    """Return the mean image after one round of tones, and after one of combs if ripple shows."""
    fusion, is_rippled = IqCalibration(), False
    links = [random_link(rng, tx_iq, random_iq(rng), centre_hz) for centre_hz in bench.CENTRES_HZ]
    for link in links:
        (found,) = link.measure_tfit(rng, TFIT_BLOCKS, ["least_squares"])
        fusion.add(IqObservation.unpack(found.tx.pack()), source=link.centre_hz)
        is_rippled |= found.rippled
    flat_iq = fusion.estimate or IDEAL_IQ
    for link in links if is_rippled or fusion.shows_ripple else ():
        (found,) = link.measure_tfit(
            rng, TFIT_BLOCKS, ["least_squares"], comb=True, applied=flat_iq
        )
        if found.ripple is not None:
            fusion.add_ripple(RippleFit.unpack(found.ripple.pack(0), found.ripple.pack(1)), flat_iq)
    return [residual_image(tx_iq, flat_iq), residual_image(tx_iq, fusion.estimate or IDEAL_IQ)]


def residual_image(tx_iq: DualIq, applied: DualIq) -> float:
    """Return the mean ratio of image to signal after pre-compensation, over the whole band.

    The ratio is |D(f)·I′(f) + I(f)·D′*(−f)|² / |D(f)·D′(f) + I(f)·I′*(−f)|², where D and I are the
    transmitter's direct and image responses, and D′ and I′ the pre-compensator's.
    """
    frequency_hz = np.add.outer(bench.CENTRES_HZ, np.linspace(-0.5, 0.5, 33) * BAUD_HZ).ravel()
    ratios = []
    for actual, assumed in zip(tx_iq, applied, strict=True):
        direct, image = transmitter(actual, frequency_hz)
        pre_direct, pre_image = precompensator(assumed, frequency_hz)
        far_direct, far_image = precompensator(assumed, -frequency_hz)
        wanted = direct * pre_direct + image * far_image.conj()
        unwanted = direct * pre_image + image * far_direct.conj()
        ratios.append(power(unwanted) / power(wanted))
    return float(np.mean(ratios))


def tabulate(results: Results[HubPoint, Reals]) -> Iterator[Row]:
    """Yield the rms errors against the number of ONUs, and the image against the ripple period."""
    for point, (trials,) in results.items():
        if isinstance(point, Fusing):
            for kind, quantity in enumerate(ERRORS):
                yield Row(
                    quantity,
                    point.leaves,
                    paper_method=rms(trials[:, 0, :, kind]) if kind < 2 else None,
                    ours=rms(trials[:, 1, :, kind]),
                    bound=_bound(LEAVES[point.leaves])[kind],
                )
            continue
        for case, images in zip(("tones only", "with combs"), trials.T, strict=True):
            amplitude = rms(np.sqrt(images))
            in_db = amplitude and amplitude.map(lambda value: to_db(value**2))
            yield Row(IMAGE, str(point.ripple_period_ghz or "none"), case=case, ours=in_db)


def _bound(centres_hz: tuple[float, ...]) -> list[float]:
    """Return the Cramér-Rao bounds for a straight line of phase through all the ONUs' lines."""
    lines_hz = np.add.outer(centres_hz, np.array([-0.5, -0.25, 0.25, 0.5]) * BAUD_HZ).ravel()
    imbalance_db = bench.bounds(3)[1]
    line_error_rad = 2 * imbalance_db * np.log(10) / 20
    design = np.column_stack([2e-12 * np.pi * lines_hz, np.ones(lines_hz.size)])
    skew_ps, phase_rad = line_error_rad * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    return [float(skew_ps), imbalance_db / len(centres_hz) ** 0.5, float(np.degrees(phase_rad))]


STUDY = Study(
    name="iq-hub",
    title="The hub's transmitter, calibrated from its leaves' reports",
    method=f"{REFERENCE} The OSNR is 17 dB, and all impairments are random within ±15 ps, ±3 dB "
    "and ±5°. For the errors, each leaf measures three blocks; the paper's hub averages the skews "
    "and imbalances, and ours fuses the packed reports by precision. For the image, four leaves "
    f"measure {TFIT_BLOCKS} blocks of tones, as the MAC would ask, and then as many of a comb if "
    "they see ripple, which is ±0.5 dB and ±0.1 rad.",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
