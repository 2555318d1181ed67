"""The two fidelities side by side, in each profile."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mac.config import FIDELITIES
from mac.profiles import PROFILES
from phy.units import MS, US
from ponemu.experiments.studies import (
    Estimate,
    Quantity,
    Results,
    Row,
    Study,
    proportion,
    rms,
)
from ponemu.experiments.studies.fidelity.bench import loss_curve
from ponemu.experiments.studies.fidelity.line import Line, Outcome, Shot
from ponemu.experiments.studies.protocol.draws import ANY_DISTANCE, IMPAIRMENTS, PACKET_BYTES
from ponemu.results.trace import Record
from ponemu.run.observer import Observer
from ponemu.scenario import Scenario, load_scenario
from ponemu.scenario.profiles import PROFILE_RULES
from ponemu.scripting.running import run_scenario

Figures = dict[str, Estimate | None]

HEADER_BYTES = 200
SCATTER_SNR_DB, UPSTREAM_SNR_DB, DOWNSTREAM_SNR_DB = 10.0, 9.0, 16.0
SETTLED_MS = 2.0


class Tolerance(NamedTuple):
    """How far the abstract fidelity may lie from samples, and how that is worked out."""

    quantity: Quantity
    limit: float
    difference: Callable[[Estimate, Estimate], Estimate]


def _half_width(estimate: Estimate) -> float:
    low, high = estimate.interval or (0.0, 0.0)
    return (high - low) / 2


def _in_db(sampled: Estimate, abstract: Estimate) -> Estimate:
    gap, half = abstract.value - sampled.value, math.hypot(*map(_half_width, (sampled, abstract)))
    return Estimate(gap, sampled.trials, (gap - half, gap + half) if half else None)


def _in_per_cent(sampled: Estimate, abstract: Estimate) -> Estimate:
    return _in_db(sampled, abstract).map(lambda gap: 100 * gap / sampled.value)


def _tolerance(name: str, unit: str, limit: float) -> Tolerance:
    quantity = Quantity(f"{name}: abstract less samples ({unit})", against="Profile")
    return Tolerance(quantity, limit, _in_db if unit == "dB" else _in_per_cent)


_HALF_LOST, _BER = _tolerance("Half lost", "dB", 0.3), _tolerance("BER", "%", 25)
_SCATTER, _SERVICE = _tolerance("Scatter", "%", 20), _tolerance("Service", "%", 2)
TOLERANCES = {
    "SINR at which half the bursts are lost (dB)": _HALF_LOST,
    "SINR at which half the headers are lost (dB)": _HALF_LOST,
    "SIR at which half are lost to a collision (dB)": _HALF_LOST,
    "Timing error of a burst, rms (ps)": _SCATTER,
    "Frequency error of a burst, rms (kHz)": _SCATTER,
    "Timing error of a header, rms (ps)": _SCATTER,
    "Upstream BER": _BER,
    "Downstream BER": _BER,
    "Throughput of an overloaded subcarrier (Gb/s)": _SERVICE,
    "Median latency (µs)": _SERVICE,
    "Worst latency (µs)": _SERVICE,
}


@dataclass(frozen=True)
class AgreementPoint:
    """One of the `EXPERIMENTS` in one profile, which is run in both fidelities."""

    experiment: str
    profile: str
    trials: int


def _scenario(profile: str, fidelity: str, onus: dict[str, Any], **keys: Any) -> Scenario:
    onus = {"name": "onu", "drop_km": 7.3} | onus
    return load_scenario({"profile": profile, "fidelity": fidelity, "onus": [onus], **keys})


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def _losses(point: AgreementPoint, fidelity: str, rng: np.random.Generator) -> Figures:
    scenario = _scenario(point.profile, fidelity, {"count": 2})
    first, second = (onu.name for onu in scenario.onus)
    shot = Shot(first, PROFILES[point.profile].upstream.home)

    lead_ps = PROFILES[point.profile].upstream_modem.duration_ps(2000)

    def beneath_another(sir_db: float) -> Outcome | None:
        longer = Shot(second, shot.subcarrier, 6, -int(rng.uniform(0.9, 1) * lead_ps), -sir_db)
        return Line(scenario, _seed(rng), 30.0).upstream([shot, longer])

    trials: list[Callable[[float], Outcome | None]] = [
        lambda db: Line(scenario, _seed(rng), db).upstream([shot]),
        lambda db: Line(scenario, _seed(rng), db).header(first, rng.bytes(HEADER_BYTES)),
        beneath_another,
    ]
    middles = (loss_curve(_is_lost(trial), point.trials)[0] for trial in trials)
    return dict(zip(TOLERANCES, middles, strict=False))


def _is_lost(trial: Callable[[float], Outcome | None]) -> Callable[[float], bool]:
    return lambda level_db: not ((outcome := trial(level_db)) and outcome.delivered)


def _scatter(point: AgreementPoint, fidelity: str, rng: np.random.Generator) -> Figures:
    scenario = _scenario(point.profile, fidelity, {"snr_db": SCATTER_SNR_DB})
    shot, bursts, headers = Shot("onu", PROFILES[point.profile].upstream.home), [], []
    for _ in range(point.trials):
        late = replace(shot, late_ps=int(rng.integers(-50, 50)))
        bursts.append(Line(scenario, _seed(rng)).upstream([late]))
        headers.append(Line(scenario, _seed(rng)).header("onu", rng.bytes(HEADER_BYTES)))
    return {
        "Timing error of a burst, rms (ps)": rms([one.timing_error_ps for one in bursts if one]),
        "Frequency error of a burst, rms (kHz)": rms(
            [one.frequency_error_hz / 1e3 for one in bursts if one]
        ),
        "Timing error of a header, rms (ps)": rms([one.timing_error_ps for one in headers if one]),
    }


def _network(profile: str, fidelity: str, onus: dict[str, Any], **keys: Any) -> dict[str, Any]:
    """Return a scenario of impaired ONUs at any distance, which is measured for 1 ms."""
    refused = PROFILE_RULES[profile].refused
    drawn = {key: one for key, one in IMPAIRMENTS.items() if f"onus.{key}" not in refused}
    keys |= {"measure_from_ms": SETTLED_MS, "duration_ms": SETTLED_MS + 1}
    onus = {"name": "onu"} | ANY_DISTANCE | drawn | onus
    return {"profile": profile, "fidelity": fidelity, "onus": [onus], **keys}


def _onus_of(network: dict[str, Any], runs: int, rng: np.random.Generator) -> list[Any]:
    results = [run_scenario(network, seed=_seed(rng)) for _ in range(runs)]
    return [onu for result in results for onu in result["onus"].values()]


def _traffic(profile: str, load: float) -> dict[str, float]:
    packet_us = PROFILE_RULES[profile].limits.packet_ps(PACKET_BYTES) / US
    return {"packet_bytes": PACKET_BYTES, "interval_us": packet_us / load}


def _ber(counts: list[dict[str, Any]]) -> Estimate | None:
    errors = sum(round(one["bits"] * (one["ber"] or 0)) for one in counts)
    return proportion(errors, sum(one["bits"] for one in counts))


def _service(point: AgreementPoint, fidelity: str, rng: np.random.Generator) -> Figures:
    traffic = _traffic(point.profile, 0.3 if point.profile == "ofdma-256" else 0.03)
    onus = {"count": 4, "snr_db": UPSTREAM_SNR_DB, "traffic": traffic}
    network = _network(point.profile, fidelity, onus)
    upstream = [onu["upstream"] for onu in _onus_of(network, point.trials, rng)]
    return {
        "Upstream BER": _ber(upstream),
        "Median latency (µs)": _exact([one["latency_us"]["p50"] for one in upstream]),
        "Worst latency (µs)": _exact([one["latency_us"]["max"] for one in upstream]),
    }


def _exact(values: list[float]) -> Estimate:
    """Both fidelities run the same networks, so the spread between networks says nothing."""
    return Estimate(float(np.mean(values)), len(values))


def _payloads(point: AgreementPoint, fidelity: str, rng: np.random.Generator) -> Figures:
    onus = {"count": 4, "snr_db": DOWNSTREAM_SNR_DB}
    network = _network(point.profile, fidelity, onus, downstream={})
    downstream = [onu["downstream"] for onu in _onus_of(network, point.trials, rng)]
    return {"Downstream BER": _ber(downstream)}


class _Deliveries(Observer):
    """Counts the packets that arrive in the measured time, whenever they were made."""

    packets = 0

    def on_event(self, record: Record) -> None:
        if record.event == "burst_received":
            is_measured = record.time_ps - record.fields.get("waited_ps", 0) >= SETTLED_MS * MS
            self.packets += is_measured * len(record.fields["delivered"])


def _overload(point: AgreementPoint, fidelity: str, rng: np.random.Generator) -> Figures:
    onus = {"snr_db": UPSTREAM_SNR_DB, "traffic": _traffic(point.profile, 1.2)}
    deliveries, network = _Deliveries(), _network(point.profile, fidelity, onus)
    run_scenario(network, seed=_seed(rng), observers=[deliveries])
    gbps = 8 * PACKET_BYTES * deliveries.packets / 1e6
    return {"Throughput of an overloaded subcarrier (Gb/s)": _exact([gbps])}


EXPERIMENTS = {
    "overload": (_overload, 0, 1),
    "service": (_service, 0, 3),
    "payloads": (_payloads, 1, 3),
    "losses": (_losses, 60, 600),
    "scatter": (_scatter, 60, 1000),
}
"""Each experiment, with its trials in a quick and in a full run."""


def plan(quick: bool) -> list[AgreementPoint]:
    """List each experiment in each profile. The quick run has no traffic on samples."""
    return [
        AgreementPoint(name, profile, few if quick else many)
        for name, (_, few, many) in EXPERIMENTS.items()
        for profile in PROFILES
        if few or not quick
    ]


def measure(point: AgreementPoint, rng: np.random.Generator) -> dict[str, Figures]:
    """Return the figures of each fidelity. Both get the same seeds, and so the same networks."""
    experiment, seed = EXPERIMENTS[point.experiment][0], _seed(rng)
    return {one: experiment(point, one, np.random.default_rng(seed)) for one in FIDELITIES}


def tabulate(results: Results[AgreementPoint, dict[str, Figures]]) -> Iterator[Row]:
    """Yield the differences with their limits, and then the figures themselves."""
    figures = [
        (name, point.profile, {one: by_fidelity[one][name] for one in FIDELITIES})
        for name in TOLERANCES
        for point, (by_fidelity,) in results.items()
        if name in by_fidelity["samples"]
    ]
    for name, profile, pair in figures:
        quantity, limit, difference = TOLERANCES[name]
        if pair["samples"] and pair["abstract"]:
            gap, case = difference(pair["samples"], pair["abstract"]), name.split(" (")[0]
            yield Row(quantity, profile, case=case, ours=gap, bound=limit)
    for name, profile, pair in figures:
        for fidelity, estimate in pair.items():
            yield Row(Quantity(name, against="Profile"), profile, case=fidelity, ours=estimate)


STUDY = Study(
    name="fidelity-agreement",
    title="The abstract fidelity beside samples",
    method=(
        "Losses and scatter come from the nodes' own modems on the plant, over 7.3 km and without "
        "a MAC. A burst has one packet of 256 bytes and is lost unless that arrives; a header has "
        "200 bytes. The scatter is at an Es/N0 of 10 dB. The rest comes from whole networks with "
        "random distances and impairments, over 1 ms from 2 ms on, with packets of 1,500 bytes. "
        "Upstream BER and latency are those of four ONUs at 9 dB, each at 3 % of a subcarrier "
        "(30 % in OFDMA). Downstream BER is that of 16QAM payloads to four ONUs at 16 dB. "
        "Throughput is that of one ONU at 9 dB that offers 120 %. The bound is the largest "
        "difference, either way, that counts as agreement."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
