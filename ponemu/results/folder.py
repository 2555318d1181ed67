"""The names of the files in a run's output folder, and functions that write and read them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ponemu.outputs import replaced_file
from ponemu.results.model import Result

RESULT_FILE = "result.json"
EVENTS_FILE = "events.jsonl"
SCENARIO_FILE = "scenario.yaml"
PROCESSES_FILE = "processes.json"
REPORT_FILE = "report.html"
SAMPLES_FILE = "samples.npz"
RECORDED_FOLDER = "recorded"

RUN_FILES = (
    RESULT_FILE,
    EVENTS_FILE,
    SCENARIO_FILE,
    PROCESSES_FILE,
    REPORT_FILE,
    SAMPLES_FILE,
    *(f"{RECORDED_FOLDER}/*-*-[1-9]*.sigmf-{part}" for part in ("meta", "data")),
)
"""Glob patterns of all that a run writes, and so of all that --overwrite removes."""


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 text file atomically."""
    with replaced_file(path) as file:
        file.write(text.encode())


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    """Write an indented JSON file atomically."""
    write_text(path, json.dumps(data, indent=2, ensure_ascii=False) + "\n")


def read_result(folder: Path) -> Result:
    """Read result.json from a run's output folder."""
    result: Result = json.loads((folder / RESULT_FILE).read_bytes())
    return result
