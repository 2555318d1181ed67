"""The names of the files in a run's output folder, and functions that write and read them."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ponemu.errors import InputError
from ponemu.outputs import replaced_file
from ponemu.results.model import RESULT_FORMAT, Result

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

_EVENT_NAME = re.compile(r'"event":"(\w+)"')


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


def run_folder(path: Path) -> Path:
    """Return the folder of a run, which a user may also have named by one of its files."""
    return path.parent if path.is_file() and path.name in RUN_FILES else path


def checked_result(folder: Path) -> Result:
    """Read the result in a folder that a user has named, or raise InputError with the cause."""
    path = folder / RESULT_FILE
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "no such folder"
        raise InputError(f"{folder}: {problem}; name the output folder of a run")
    if not path.exists():
        runs = sorted(folder.glob(f"*/{RESULT_FILE}"))
        hint = f"did you mean {runs[-1].parent}?" if runs else "name the output folder of a run"
        raise InputError(f"{folder} has no {RESULT_FILE}; {hint}")
    try:
        result: Result = json.loads(path.read_bytes())
        version = result["format"]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno} is not JSON: {error.msg}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not Unicode text; save it as UTF-8") from None
    except (KeyError, TypeError):
        raise InputError(f"{path} is not the result of a run") from None
    if version != RESULT_FORMAT:
        raise InputError(f"{path} has format {version!r}, but this ponemu reads {RESULT_FORMAT}")
    return result


def event_lines(path: Path) -> Iterator[tuple[str | None, str]]:
    """Yield each line of an event log, after its event's name if that shows without parsing."""
    with path.open("rb") as file:
        encoding = json.detect_encoding(file.read(4))
    with path.open(encoding=encoding, errors="replace") as text:
        for line in text:
            if not line.isspace():
                yield (found[1] if (found := _EVENT_NAME.search(line)) else None), line
