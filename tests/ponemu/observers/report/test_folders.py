"""Runs that end badly or are large, and folders that are not as a run left them."""

import asyncio
import json

import numpy as np
import pytest

from phy.node import Event, Wake, WakeAt
from phy.units import SECOND
from ponemu import open_network, run_scenario
from ponemu.errors import RunAbortedError
from ponemu.observers.report.collecting.drift import DriftCollector
from ponemu.observers.report.events import EventSummary
from ponemu.observers.report.series import MOST_BINS, Series
from tests.ponemu.observers.report.pages import Page, ponemu
from tests.ponemu.run.stand_ins import TICKERS, Failing, Ticker

SMALL = {"duration_ms": 1, "onus": [{"name": "a"}]}


@pytest.fixture
def folder(tmp_path):
    run_scenario(SMALL, out=tmp_path / "run", factories=TICKERS)
    return tmp_path / "run"


def test_an_aborted_run_has_its_report(tmp_path):
    failing = {"olt": Ticker, "a": lambda config: Failing(config, lambda now_ps: 1 / 0)}
    with pytest.raises(RunAbortedError):
        run_scenario(SMALL, out=tmp_path, factories=failing)
    verdict = Page.of(tmp_path).texts["verdict"]
    assert verdict.startswith("aborted ")
    assert "division by zero" in verdict


async def test_a_script_that_is_interrupted_at_once_has_its_report(tmp_path):
    with pytest.raises(asyncio.CancelledError):
        async with open_network(out=tmp_path, factories={"olt": Ticker}):
            raise asyncio.CancelledError
    assert Page.of(tmp_path).texts["verdict"].startswith("interrupted ")


def test_no_report_keeps_nothing_and_overwrite_removes_the_old_one(folder):
    arguments = "--set", "duration_ms=0.01", "--set", "expect=[]", "--transport", "inprocess"
    done = ponemu("run", "one-onu", *arguments, "--out", folder, "--overwrite", "--no-report")
    assert done.exit_code == 0
    assert {path.name for path in folder.iterdir()} == {
        "result.json",
        "events.jsonl",
        "scenario.yaml",
    }
    assert ponemu("report", folder).exit_code == 0
    assert "the folder has no samples.npz" in Page.of(folder).texts["verdict"]


def test_a_failure_to_draw_is_a_warning_and_the_result_stands(tmp_path, monkeypatch):
    monkeypatch.setattr("ponemu.observers.report.page.timelines", lambda history: 1 / 0)
    arguments = "--set", "duration_ms=0.01", "--set", "expect=[]", "--transport", "inprocess"
    done = ponemu("run", "one-onu", *arguments, "--out", tmp_path, "--json")
    assert done.exit_code == 0
    assert "warning: the report could not be drawn: division by zero" in done.stderr
    assert json.loads(done.stdout) == json.loads((tmp_path / "result.json").read_bytes())


def test_a_collector_that_fails_loses_only_its_own_picture(tmp_path, monkeypatch):
    monkeypatch.setattr(DriftCollector, "on_event", lambda self, record: 1 / 0)
    assert run_scenario(SMALL, out=tmp_path, factories=TICKERS)["status"] == "passed"
    page = Page.of(tmp_path)
    assert "the drift could not be kept: ZeroDivisionError" in page.texts["verdict"]
    assert page.pictures["states"]


class Flapping:
    """Loses sync every other second, and logs events of familiar names in shapes of its own."""

    def __init__(self, config):
        self.ticks = 0

    def step(self, now_ps, inputs):
        self.ticks += any(isinstance(item, Wake) for item in inputs)
        state = ("operation", "lost_sync")[self.ticks % 2]
        odd = [Event("ploam_received", {"message": {"<b>": "\ud800"}}), Event("ploam_sent")]
        due = WakeAt("tick", now_ps + SECOND)
        return [*(odd if self.ticks == 0 else []), Event("state", {"state": state}), due]


class Silent:
    def __init__(self, config):
        pass

    def step(self, now_ps, inputs):
        return []


def test_the_page_stays_small_with_256_restless_onus(tmp_path):
    crowd = {"duration_ms": 30_000, "onus": [{"name": "home", "count": 256}]}
    run_scenario(crowd, out=tmp_path, factories={"olt": Silent, "*": Flapping})
    page = Page.of(tmp_path)
    assert "home-256" in page.texts["states"]
    assert "3 lines of events.jsonl could not be read" in page.texts["verdict"]
    labels = [one for tag, one in page.tags if tag == "text" and "name" in one["class"]]
    assert min(np.diff([float(one["y"]) for one in labels])) >= 12
    assert (tmp_path / "report.html").stat().st_size < 500_000


def test_states_of_a_long_run_take_bounded_memory_and_end_right(folder):
    result = json.loads((folder / "result.json").read_bytes()) | {"emulated_ms": 50.0}
    states = ("lost_sync", "operation")
    events = (
        {"time_ps": n * 10**6, "node": "a", "event": "state", "state": states[n % 2]}
        for n in range(50_000)
    )
    (folder / "events.jsonl").write_text("".join(f"{json.dumps(one)}\n" for one in events))
    history = EventSummary(result)
    history.read(folder / "events.jsonl")
    assert len(history.states["a"]) < 4100
    assert history.states["a"][-1] == (49_999 * 10**6, "operation")


def test_a_series_keeps_its_extremes_and_its_mean_in_few_rows():
    values = np.random.default_rng(0).normal(size=20_000)
    series = Series()
    for index, value in enumerate(values):
        series.add(index * SECOND, value)
    times_ps, lows, means, highs = series.table().T
    assert MOST_BINS / 2 <= len(times_ps) <= MOST_BINS
    assert (lows.min(), highs.max()) == (values.min(), values.max())
    first_count = round(2 * times_ps[0] / SECOND) + 1
    assert means[0] == pytest.approx(values[:first_count].mean())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_that_were_saved_again_on_windows_give_the_same_page(folder, encoding):
    page = (folder / "report.html").read_bytes()
    for name in ("result.json", "events.jsonl"):
        text = (folder / name).read_text()
        (folder / name).write_text(f"{text}\n", encoding=encoding, newline="\r\n")
    assert ponemu("report", folder).exit_code == 0
    assert (folder / "report.html").read_bytes() == page


def test_the_cut_last_line_of_a_killed_run_is_skipped(folder):
    with (folder / "events.jsonl").open("a") as events:
        events.write('{"time_ps":1000,"node":"a","eve')
    assert ponemu("report", folder).exit_code == 0
    assert "1 line of events.jsonl could not be read" in Page.of(folder).texts["verdict"]


def _replaced(old, new):
    return lambda path: path.write_text(path.read_text().replace(old, new))


def _index(text):
    return lambda path: np.savez(path, index=np.frombuffer(text, np.uint8))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("result.json", lambda path: path.unlink(), "has no result.json"),
        ("result.json", lambda path: path.write_text('{\n"format": 1,'), "line 2 is not JSON"),
        ("result.json", lambda path: path.write_text("[]"), "is not the result of a run"),
        ("result.json", lambda path: path.write_text('{"format": 1}'), "'onus' is missing"),
        ("result.json", lambda path: path.write_text('{"format": 2}'), "has format 2"),
        ("result.json", _replaced('_ms": 1.0', '_ms": Infinity'), "not as a run left them"),
        ("result.json", _replaced('_ms": 1.0', '_ms": "long"'), "not as a run left them"),
        ("samples.npz", lambda path: path.write_bytes(path.read_bytes()[:99]), "is damaged"),
        ("samples.npz", lambda path: np.savez(path, index=np.array([{}])), "is damaged"),
        ("samples.npz", _index(b'{"format": 2}'), "has format 2"),
    ],
)
def test_a_damaged_file_is_named_and_the_old_report_stays(folder, name, damage, message):
    page = (folder / "report.html").read_bytes()
    damage(folder / name)
    done = ponemu("report", folder)
    assert done.exit_code == 2
    assert message in done.stderr
    assert (folder / "report.html").read_bytes() == page


def test_a_folder_of_runs_suggests_one(folder):
    assert f"did you mean {folder}?" in ponemu("report", folder.parent).stderr
    assert "no such folder" in ponemu("report", folder / "absent").stderr
