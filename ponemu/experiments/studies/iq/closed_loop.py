"""The calibration that a running network reaches through its protocol alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from phy.dsp import Reals
from phy.iq import Estimator
from phy.units import amplitude_of, to_db
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, mean, rms
from ponemu.experiments.studies.iq.bench import LENGTH_KM, METHODS, random_iq, snr_db_at, values
from ponemu.experiments.studies.iq.ber import OSNR_DB
from ponemu.scripting.running import run_scenario

KEYS = ("skew_ps", "imbalance_db", "phase_deg")
PARTS = ("OLT Tx", "OLT Rx", "ONU Tx", "ONU Rx")
ERRORS = [
    Quantity(f"{name} error, rms ({unit})", "Part", log=True)
    for name, unit in (("Skew", "ps"), ("Imbalance", "dB"), ("Quadrature", "deg"))
]
IMAGE = Quantity("Mean image of the ONUs (dB)", "Network")
BER = Quantity("BER of 16QAM at an OSNR of 22 dB", "Transceivers")

_RIPPLE = {"ripple_db": 0.5, "ripple_deg": 5.73}
_PAYLOAD = {"modulation": "16qam", "symbols_per_frame": 8192}


@dataclass(frozen=True)
class NetworkPoint:
    """One run of four ONUs. With `has_payload` it counts bit errors and not the estimates'."""

    profile: str = "dscm-4x8"
    transceivers: Literal["ideal", "impaired", "rippled"] = "impaired"
    has_payload: bool = False
    length_km: float = LENGTH_KM
    duration_ms: float = 12.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """What one run ends with."""

    errors: dict[str, Reals]
    """Each part's estimate less its truth, as (transceiver and polarisation, kind)."""
    image: float
    ber: float


def plan(quick: bool) -> list[NetworkPoint]:
    """List both profiles, ripple, and 16QAM without and with impairments."""
    if quick:
        return [NetworkPoint(length_km=0, duration_ms=1.6)]
    errors = [NetworkPoint(), NetworkPoint("dscm-6x10"), NetworkPoint(transceivers="rippled")]
    bers = [NetworkPoint(transceivers=one, has_payload=True) for one in ("ideal", "impaired")]
    return 6 * errors + 4 * bers


def scenario_of(point: NetworkPoint, rng: np.random.Generator) -> dict[str, Any]:
    """Draw the network, in which every transmitter and receiver has its own impairments."""

    def impairments() -> dict[str, Any]:
        return dict(zip(KEYS, values(random_iq(rng)).T.tolist(), strict=True))

    def optics() -> dict[str, Any]:
        ripple = _RIPPLE if point.transceivers == "rippled" else {}
        is_ideal = point.transceivers == "ideal"
        return {} if is_ideal else {"tx_iq": impairments() | ripple, "rx_iq": impairments()}

    leaf = {
        "snr_db": snr_db_at(OSNR_DB if point.has_payload else 17.0),
        "laser_offset_mhz": {"uniform": [-500, 500]},
    }
    return {
        "profile": point.profile,
        "duration_ms": point.duration_ms,
        "measure_from_ms": 0.75 * point.duration_ms,
        "plant": {"feeder_km": point.length_km},
        "olt": {"reach_km": [point.length_km, point.length_km + 2], **optics()},
        "onus": [{"name": f"leaf{n}", **leaf, **optics()} for n in range(4)],
        "downstream": _PAYLOAD if point.has_payload else None,
    }


def measure(point: NetworkPoint, rng: np.random.Generator) -> list[Calibration]:
    """Run the same network with the paper's estimator and with ours."""
    scenario = scenario_of(point, rng) | {"seed": int(rng.integers(2**31))}
    return [_run(scenario, estimator) for estimator in METHODS]


def _run(scenario: dict[str, Any], estimator: Estimator) -> Calibration:
    result: Any = run_scenario(scenario, {"olt.iq_estimator": estimator})
    onus = list(result["onus"].values())
    ends = [(nodes, end) for nodes in ([result["olt"]], onus) for end in ("tx_iq", "rx_iq")]
    return Calibration(
        {part: _errors(*end) for part, end in zip(PARTS, ends, strict=True)},
        float(np.mean([amplitude_of(onu["residual"]["image_db"]) ** 2 for onu in onus])),
        float(np.mean([onu["downstream"]["ber"] for onu in onus])) if scenario["downstream"] else 0,
    )


def _errors(nodes: Sequence[Any], end: str) -> Reals:
    estimates, truths = (
        np.array([np.ravel([node[source][end][key] for node in nodes]) for key in KEYS])
        for source in ("estimate", "truth")
    )
    errors: Reals = (estimates - truths).T
    return errors


def _mean_image_db(runs: Sequence[Calibration]) -> Estimate | None:
    amplitude = rms(np.sqrt([run.image for run in runs]))
    return amplitude and amplitude.map(lambda value: to_db(value**2))


def tabulate(results: Results[NetworkPoint, list[Calibration]]) -> Iterator[Row]:
    """Yield each part's errors, the image that is left, and the BER."""
    for point, pairs in results.items():
        methods = list(zip(*pairs, strict=True))
        if point.has_payload:
            theirs, ours = (mean([run.ber for run in runs]) for runs in methods)
            yield Row(BER, point.transceivers, paper_method=theirs, ours=ours)
            continue
        is_rippled = point.transceivers == "rippled"
        theirs, ours = map(_mean_image_db, methods)
        yield Row(IMAGE, point.profile + is_rippled * ", ripple", paper_method=theirs, ours=ours)
        for kind, quantity in enumerate(() if is_rippled else ERRORS):
            for part in PARTS:
                theirs, ours = (
                    rms([run.errors[part][:, kind] for run in runs]) for runs in methods
                )
                yield Row(quantity, part, case=point.profile, paper_method=theirs, ours=ours)


STUDY = Study(
    name="iq-closed-loop",
    title="IQ calibration of a running network",
    method=(
        "An OLT and four ONUs run for 12 ms over 100 km, at Es/N0 = 12.9 dB. Every transmitter and "
        "receiver has its own impairments, uniform within ±15 ps, ±3 dB and ±5°. Ripple is ±0.5 dB "
        "and ±0.1 rad with a period of 20 GHz, at every transmitter. The paper's method is its "
        "estimator inside our protocol, so it has our TFIT lengths, fusion and combs too. The BER "
        "is counted in the last 3 ms, at Es/N0 = 17.9 dB. Trials are estimates, or else runs."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
