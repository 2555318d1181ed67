import io
from pathlib import Path

from rich.console import Console

from ponemu.cli.display.progress import LiveTable, PlainLines
from ponemu.cli.display.summary import print_summary
from ponemu.scripting.running import run_scenario
from tests.ponemu.run.stand_ins import TICKERS

NAME = "[bold]x[/] :smile:"
SCENARIO = {
    "duration_ms": 1,
    "onus": [{"name": NAME, "drop_km": 1, "laser_offset_mhz": -12.5}],
    "events": [{"at_ms": 0.5, "action": "cut_fibre"}],
    "expect": [{"metric": "onus.*.attempts", "min": 1}],
}


def test_piped_progress_is_plain_lines():
    text = io.StringIO()
    run_scenario(SCENARIO, factories=TICKERS, observers=[PlainLines(text)])
    assert text.getvalue() == f"    0.200 ms  {NAME}: operation\n    0.500 ms  odn: cut_fibre\n"


def test_the_live_table_fits_the_terminal_and_shows_names_as_text():
    text = io.StringIO()
    console = Console(
        file=text, force_terminal=True, force_interactive=True, width=80, height=12, _environ={}
    )
    crowd = SCENARIO | {"onus": [{"name": NAME, "count": 30}]}
    run_scenario(crowd, factories=TICKERS, observers=[LiveTable(console)])
    last_drawing = text.getvalue().rpartition("attempts")[2]
    assert last_drawing.count(NAME) == 6
    assert "30 " in last_drawing


def test_the_summary_sets_estimate_beside_truth_and_names_what_failed():
    text = io.StringIO()
    print_summary(run_scenario(SCENARIO, factories=TICKERS), Path("out"), text)
    (row,) = [line for line in text.getvalue().splitlines() if line.startswith(NAME)]
    assert row.split()[2:] == ["operation", "0.20", "-", "9794.78", "-", "-12.50"]
    assert f"not met: onus.*.attempts min 1.0\n  onus.{NAME}.attempts is 0\n" in text.getvalue()
    assert "failed: 1 warning, 0 of 1 expectations met" in text.getvalue()
