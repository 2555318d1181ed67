"""IQ calibration of every transmitter and receiver, through the protocol alone."""

import numpy as np
import pytest

from olt.node import Olt
from phy.iq import blocks_for_snr
from phy.iq.model import IqImpairment, image_ratio
from phy.node import Transmit
from ponemu.scripting.running import run_scenario
from tests.integration.logged import run_logged

RIPPLE = {"ripple_db": 0.5, "ripple_deg": 5.73}
FIGURES = ("skew_ps", "imbalance_db", "phase_deg")
QAM = {"modulation": "16qam", "symbols_per_frame": 8192}


def random_iq(rng):
    limits = zip(FIGURES, (15, 3, 5), strict=True)
    return {name: rng.uniform(-limit, limit, 2).tolist() for name, limit in limits}


def network(seed, onu_count=4, snr_db=12.9, ripple=None, **olt):
    """Every transmitter and receiver has its own impairments, over the whole range."""
    rng = np.random.default_rng(seed)

    def optics():
        return {"tx_iq": random_iq(rng) | (ripple or {}), "rx_iq": random_iq(rng)}

    onus = [
        {"name": f"leaf{k}", "snr_db": snr_db, "laser_offset_mhz": rng.uniform(-500, 500)}
        | optics()
        for k in range(onu_count)
    ]
    return {"seed": seed, "onus": onus, "olt": {"reach_km": [0, 2]} | optics() | olt}


def misses(node, end):
    """The larger of X and Y, for skew, imbalance and quadrature error."""
    estimate, truth = node["estimate"][end], node["truth"][end]
    return np.array([np.abs(np.subtract(estimate[name], truth[name])).max() for name in FIGURES])


def assert_calibrated(result):
    for end in ("tx_iq", "rx_iq"):
        assert (misses(result["olt"], end) <= [0.2, 0.15, 1.0]).all()
        for onu in result["onus"].values():
            assert (misses(onu, end) <= [0.5, 0.2, 1.5]).all()
    assert {onu["state"] for onu in result["onus"].values()} == {"operation"}
    assert mean_image_db(result) <= -45


def mean_image_db(result):
    images_db = np.array([onu["residual"]["image_db"] for onu in result["onus"].values()])
    return 10 * np.log10(np.mean(10 ** (images_db / 10)))


class WatchedOlt(Olt):
    """Keeps the last payload that it sent on each subcarrier."""

    def __init__(self, config):
        super().__init__(config)
        self.payloads = {}

    def step(self, now_ps, inputs):
        actions = super().step(now_ps, inputs)
        for action in actions:
            if isinstance(action, Transmit) and action.label.kind == "payload":
                self.payloads[action.label.subcarrier] = action.blocks
        return actions


def hub_image_db(blocks, tx_iq):
    """What a transmitter with these impairments makes of a block and its mirror."""
    wanted, mirror = (block.samples for block in blocks)
    hz = blocks[0].centre_hz + np.fft.fftfreq(wanted.shape[1], 1 / blocks[0].rate_hz)
    angle = 2 * np.pi * hz / 20e9
    skew_ps, gain_db, phase_deg = (np.array(tx_iq[name])[:, np.newaxis] for name in FIGURES)
    response = 10 ** ((gain_db + tx_iq.get("ripple_db", 0) * np.cos(angle)) / 20) * np.exp(
        2j * np.pi * hz * skew_ps * 1e-12
        + 1j * np.radians(tx_iq.get("ripple_deg", 0)) * np.sin(angle)
    )
    i, jq = np.fft.fft(wanted + mirror.conj()), response * np.fft.fft(wanted - mirror.conj())
    turn = np.exp(1j * np.radians(phase_deg))
    return 20 * np.log10(np.linalg.norm(i - jq / turn) / np.linalg.norm(i + jq * turn))


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["dscm-4x8", "dscm-6x10"])
def test_four_leaves_at_100_km_calibrate_the_hub_from_their_own_processes(profile):
    scenario = network(1, reach_km=[100, 102]) | {"profile": profile, "duration_ms": 12}
    result = run_scenario(scenario | {"plant": {"feeder_km": 100}}, transport="grpc")
    assert_calibrated(result)
    assert result["collisions"] == 0


@pytest.mark.parametrize(
    ("profile", "snr_db", "estimator"),
    [("dscm-6x10", 7.33, "least_squares"), ("dscm-4x8", 12.9, "godard")],
)
def test_both_ends_of_both_directions_are_calibrated(profile, snr_db, estimator):
    scenario = network(2, onu_count=2, snr_db=snr_db, iq_estimator=estimator)
    result, log = run_logged(duration_ms=1.6, profile=profile, **scenario)
    assert_calibrated(result)
    assert not log.find("onu_calibrated", comb=True)
    blocks = log.find("onu_calibrated")[-1].fields["blocks"]
    assert blocks == pytest.approx(blocks_for_snr(snr_db), rel=0.3)


@pytest.mark.parametrize(("ripple", "limit_db"), [(None, -45), (RIPPLE, -38)])
def test_the_residual_images_are_small_in_both_directions(ripple, limit_db):
    scenario, hubs = network(3, ripple=ripple), []
    result, log = run_logged(
        duration_ms=2.2,
        profile="dscm-4x8",
        downstream={"modulation": "qpsk", "symbols_per_frame": 1024},
        factories={"olt": lambda config: hubs.append(WatchedOlt(config)) or hubs[0]},
        **scenario,
    )
    assert mean_image_db(result) <= limit_db
    assert bool(log.find("onu_calibrated", comb=True)) == bool(ripple)
    assert sorted(hubs[0].payloads) == [0, 1, 2, 3]
    for blocks in hubs[0].payloads.values():
        assert hub_image_db(blocks, scenario["olt"]["tx_iq"]) <= limit_db


def test_a_leaf_tunes_away_from_a_degenerate_offset():
    scenario = network(4, onu_count=1)
    scenario["onus"][0]["lo_offset_mhz"] = 0
    result, log = run_logged(duration_ms=1.5, **scenario)
    assert log.find("oscillator_detuned")
    assert (misses(result["onus"]["leaf0"], "rx_iq") <= [0.5, 0.2, 1.5]).all()


def test_without_calibration_the_image_is_the_formulas():
    onu = {"name": "a", "tx_iq": {"imbalance_db": 3}}
    olt = {"iq_calibration": False, "reach_km": [0, 2]}
    result, log = run_logged([onu], 1.0, olt=olt)
    image_db = 10 * np.log10(image_ratio(IqImpairment(imbalance_db=3), 0))
    assert result["onus"]["a"]["residual"]["image_db"] == pytest.approx(image_db, abs=0.05)
    assert not log.find("onu_calibrated") + log.find("receiver_calibrated")


@pytest.mark.slow
def test_after_calibration_16qam_is_as_good_as_without_impairments():
    def ber(scenario):
        settings = {"profile": "dscm-4x8", "duration_ms": 14, "measure_from_ms": 9}
        result = run_scenario(
            scenario | settings | {"plant": {"feeder_km": 100}, "downstream": QAM}
        )
        links = [onu["downstream"] for onu in result["onus"].values()]
        assert min(link["bits"] for link in links) > 2e6
        return np.mean([link["ber"] for link in links])

    impaired, ideal = (network(5, snr_db=17.9, reach_km=[100, 102]) for _ in range(2))
    for node in (ideal["olt"], *ideal["onus"]):
        del node["tx_iq"], node["rx_iq"]
    assert 1e-4 < ber(impaired) <= 1.2 * ber(ideal)
