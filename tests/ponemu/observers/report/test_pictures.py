"""The pictures of real runs, held against what the scenario and the nodes' own events say."""

import json
import math
import os
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest

from ponemu import run_scenario
from ponemu.observers.report.data import load_report_data
from tests.ponemu.observers.report.pages import Page, ponemu

MARKUP = "<img src=x>&\"'{{7*7}}"
SHORT = {"name": f"</title>{MARKUP}", "duration_ms": 2, "olt": {"reach_km": [0, 2]}}
TRAFFIC = {"packet_bytes": 256, "interval_us": 125}
IMPAIRED = {
    "name": MARKUP,
    "drop_km": 1.0,
    "laser_offset_mhz": -200,
    "tx_iq": {"imbalance_db": 3},
    "rx_iq": {"imbalance_db": 2, "skew_ps": 8},
    "traffic": TRAFFIC,
}
NEIGHBOUR = {"name": "near", "drop_km": 1.01, "laser_offset_mhz": -150}
PLAIN = [{"name": "a", "drop_km": 1, "traffic": TRAFFIC}, {"name": "b", "drop_km": 1.02}]
SCENARIOS = {
    "dscm-6x10": {
        "description": f"</style><script>{MARKUP}\x1b[31m",
        "onus": [IMPAIRED, NEIGHBOUR],
        "events": [{"at_ms": 1.2, "action": "laser_drift", "onu": MARKUP, "mhz_per_s": 2000}],
        "expect": [{"metric": "onus.*.attempts", "min": 99}, {"metric": "collisions", "equals": 0}],
    },
    "dscm-4x8": {"onus": PLAIN, "downstream": {"modulation": "16qam"}},
    "ofdma-256": {"onus": PLAIN},
    "cdm-8": {"onus": PLAIN, "downstream": {"modulation": "16qam"}, "plant": {"split": 8}},
}
SECTIONS = ("states", "upstream", "spectrum", "detector", "constellations", "estimates")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    @cache
    def folder_of(profile):
        folder = tmp_path_factory.mktemp(profile)
        run_scenario(SHORT | SCENARIOS[profile] | {"profile": profile}, out=folder)
        return folder

    return folder_of


@pytest.fixture
def folder(run):
    return run("dscm-6x10")


@pytest.fixture
def exhibits(folder):
    return load_report_data(folder / "samples.npz")


def result_in(folder):
    return json.loads((folder / "result.json").read_bytes())


@pytest.mark.parametrize("profile", SCENARIOS)
def test_every_profile_has_every_picture(run, profile):
    page = Page.of(run(profile))
    assert all(page.pictures[section] for section in (*SECTIONS, "latency", "drift"))
    assert len(page.pictures["detector"]) == 4
    assert len(page.pictures["constellations"]) == (3 if profile == "ofdma-256" else 4)
    assert "incomplete" not in page.texts["verdict"]
    assert "no burst was found" not in page.texts["constellations"]
    assert (run(profile) / "report.html").stat().st_size < 400_000


@pytest.mark.parametrize("profile", ["dscm-6x10", "ofdma-256"])
def test_cancelling_clears_the_surface_around_a_peak_and_then_the_peak(run, profile):
    window = load_report_data(run(profile) / "samples.npz")["window"]
    before, alone, after = window["surfaces_db"].astype(float)
    row, column = np.unravel_index(alone.argmax(), alone.shape)
    assert window["overlapping"] == 1
    assert window["delays_ns"][column] == pytest.approx(window["focus"]["delay_ns"], abs=0.8)
    assert window["offsets_mhz"][row] == pytest.approx(window["focus"]["offset_mhz"], abs=0.5)
    assert np.median(alone) < np.median(before) - 1
    assert after.max() < alone.max() - 20


@pytest.mark.parametrize("profile", ["dscm-4x8", "cdm-8"])
def test_a_payloads_constellation_has_the_evm_that_the_leaf_measured(run, profile):
    (comparison,) = load_report_data(run(profile) / "samples.npz")["downstream_constellations"]
    measured = result_in(run(profile))["onus"][comparison["onu"]]["downstream"]
    assert comparison["constellations"][-1]["evm_pct"] == pytest.approx(
        measured["evm_pct"], rel=0.1
    )
    assert ("despread with code" in comparison["what"]) == (profile == "cdm-8")


def test_the_verdict_comes_first_with_what_broke_it(folder):
    page = Page.of(folder)
    assert next(iter(page.pictures)) == "verdict"
    assert page.texts["verdict"].startswith("failed ")
    assert "1 of 2 met ✗ onus.*.attempts ≥ 99" in page.texts["verdict"]
    assert "onus.near.attempts is 1" in page.texts["verdict"]


def test_users_text_stays_text_and_nothing_is_fetched(folder):
    page = Page.of(folder)
    assert not {tag for tag, _ in page.tags} & {"script", "img", "iframe"}
    addresses = [one.get("href") or one.get("src") for _, one in page.tags]
    assert all(one.startswith(("#", "data:")) for one in addresses if one)
    assert f"</title>{MARKUP} </style><script>{MARKUP}" in page.texts["verdict"]
    for section in ("states", "activation", "upstream", "constellations", "estimates", "drift"):
        assert MARKUP in page.texts[section]


def test_the_sequence_has_the_messages_in_order_with_their_fields(folder):
    text = Page.of(folder).texts["activation"]
    titles = ["Registration signal", "Found its code", "Registration_Response", "Serial_Number_ONU"]
    places = [text.index(title) for title in (*titles, "Assign_ONU-ID", "IQ_Correction")]
    assert places == sorted(places)
    assert f"serial {result_in(folder)['onus'][MARKUP]['serial']}" in text


def test_the_map_places_each_signal_where_the_scenario_puts_it(exhibits):
    bursts = exhibits["upstream_map"]["bursts"]
    codes = {one["onu"]: one for one in bursts if one["kind"] == "registration"}
    assert codes[MARKUP]["centre_hz"] == pytest.approx(-200e6, abs=1e6)
    assert codes[MARKUP]["width_hz"] == pytest.approx(500e6, rel=0.15)
    ten_metres_ps = 2 * 10 * 1.4682 / 299_792_458 * 1e12
    apart_ps = codes["near"]["start_ps"] - codes[MARKUP]["start_ps"]
    assert apart_ps == pytest.approx(ten_metres_ps, abs=200)
    tfits_ghz = {round(one["centre_hz"] / 1e9) for one in bursts if one["kind"] == "tfit"}
    assert tfits_ghz == {-29, -6, 6, 29}


def test_the_downstream_spectrum_holds_the_launch_power(exhibits):
    for trace in exhibits["spectra"]["downstream"]:
        total_mw = np.trapezoid(10 ** (trace["dbm_per_ghz"] / 10), trace["frequencies_hz"] / 1e9)
        assert 10 * math.log10(total_mw) == pytest.approx(2.0, abs=0.4)


def test_calibration_shows_in_the_constellations(exhibits):
    (upstream,), (downstream,) = (
        exhibits[f"{way}_constellations"] for way in ("upstream", "downstream")
    )
    assert upstream["onu"] == downstream["onu"] == MARKUP
    gain = 10 ** (3 / 20)
    before, after = upstream["constellations"]
    assert before["image_db"] == pytest.approx(20 * math.log10((gain - 1) / (gain + 1)), abs=0.3)
    assert after["image_db"] < -35
    before, after = downstream["constellations"]
    assert after["evm_pct"] < 0.75 * before["evm_pct"]


def test_the_drift_has_the_scenarios_slope_and_the_results_extremes(folder, exhibits):
    course = exhibits["drift"]["courses"][0]
    times_ps, _, offsets_mhz, _ = course["laser_offset_mhz"][-4:].T
    assert course["onu"] == MARKUP
    assert np.polyfit(times_ps / 1e12, offsets_mhz, 1)[0] == pytest.approx(2000, rel=0.05)
    worst_ns = max(onu["residual"]["timing_max_ns"] for onu in result_in(folder)["onus"].values())
    assert np.abs(exhibits["drift"]["timing_ns"][:, 1:]).max() == worst_ns


def test_activation_by_quiet_windows_shows_them_and_no_registration_signal(tmp_path):
    changes = {"olt.activation": "quiet_window", "duration_ms": 0.8}
    run_scenario(SHORT | {"onus": PLAIN[:1]}, changes, out=tmp_path)
    page = Page.of(tmp_path)
    assert "Ranging_Request" in page.texts["activation"]
    assert "Registration signal" not in page.texts["activation"]
    assert "quiet window" in page.texts["upstream"]
    assert not page.pictures["detector"]


def test_collecting_changes_nothing(folder):
    unwatched = run_scenario(SHORT | SCENARIOS["dscm-6x10"])
    assert unwatched["trace_digest"] == result_in(folder)["trace_digest"]


def test_a_moved_folder_gives_the_same_page_again(folder, tmp_path):
    moved = shutil.copytree(folder, tmp_path / "moved", ignore=shutil.ignore_patterns("*.html"))
    done = ponemu("report", moved)
    assert (done.exit_code, done.stdout) == (0, f"{moved / 'report.html'}\n")
    assert (moved / "report.html").read_bytes() == (folder / "report.html").read_bytes()


BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files "
    "--enable-logging=stderr --virtual-time-budget=10000 --dump-dom"
)
MEASURING = """<iframe src="report.html" width="1160" height="800"></iframe><pre></pre><script>
onload = async () => {
  const page = frames[0].document, all = (what) => [...page.querySelectorAll(what)];
  const decoded = all("image").map((one) => Object.assign(new Image(), {src: one.href.baseVal}));
  await Promise.all(decoded.map((one) => new Promise((done) => one.onload = one.onerror = done)));
  document.querySelector("pre").textContent = JSON.stringify({
    heading: page.querySelector("h1 bdi").textContent,
    injected: all("script, img").length,
    fetched: frames[0].performance.getEntriesByType("resource").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    heights: all(".picture > svg").map((one) => one.getBoundingClientRect().height),
    images: decoded.map((one) => one.naturalWidth),
    colour: getComputedStyle(page.querySelector(".box.operation")).fill,
  });
};
</script>"""


@pytest.mark.slow
def test_a_browser_shows_it(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("needs chromium or google-chrome on the PATH")
    shutil.copy(folder / "report.html", tmp_path)
    (tmp_path / "measuring.html").write_text(MEASURING)
    flags = BROWSER_FLAGS.split()
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags.append(f"--user-data-dir={tmp_path / 'profile'}")
    command = [browser, *flags, (tmp_path / "measuring.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=170, check=True)

    seen, _ = json.JSONDecoder().raw_decode(Page(done.stdout).texts["head"])
    assert ":CONSOLE" not in done.stderr  # where a malformed path or a refused request would show
    assert seen["heading"] == SHORT["name"]
    assert seen["injected"] == seen["fetched"] == seen["overflow"] == 0
    assert len(seen["heights"]) == sum(map(len, Page.of(folder).pictures.values()))
    assert min(seen["heights"]) > 80
    assert len(seen["images"]) == 4
    assert min(seen["images"]) > 50
    assert seen["colour"] == "rgb(18, 149, 125)"


def test_no_control_character_reaches_the_page(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "?[31m" in page
    assert "\x1b" not in page
