"""A sweep's folder: a list of its points, and the result of each as soon as it is finished."""

import json
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ponemu.errors import InputError
from ponemu.experiments.sweep.grid import SweepPoint
from ponemu.outputs import prepare_output_folder
from ponemu.results.folder import write_json
from ponemu.results.model import Result

SWEEP_FORMAT = 1
MANIFEST, SUMMARY, RUNS, PLOT = "sweep.json", "sweep.csv", "runs.csv", "sweep.png"

_POINTS = "points"
_UNSTAMPED_VERSION = "0.1.0"
"""The only release that saved points without its version."""
_OWN_FILES = (MANIFEST, SUMMARY, RUNS, PLOT, f"{_POINTS}/{'[0-9a-f]' * 20}.json")


class SweepStore:
    """A sweep's folder. A sweep in it is resumed if the given points include all of its own."""

    def __init__(
        self,
        folder: Path | None,
        keys: Sequence[str],
        points: Sequence[SweepPoint],
        overwrite: bool,
        factories: Mapping[str, str],
    ) -> None:
        self.version = version("ponemu")
        manifest = {
            "format": SWEEP_FORMAT,
            "ponemu": self.version,
            "vary": list(keys),
            "factories": dict(factories),
            "points": [{"key": p.key, "values": p.setting, "seed": p.seed} for p in points],
        }
        if folder is not None and not overwrite and (folder / MANIFEST).is_file():
            if obstacle := _why_not_resumable(_read_json(folder / MANIFEST), points, factories):
                raise InputError(
                    f"{folder} holds a sweep that {obstacle}. "
                    "Name another folder with --out, or add --overwrite to replace it."
                )
        else:
            folder = prepare_output_folder(
                folder, name="sweep", own_files=_OWN_FILES, overwrite=overwrite
            )
        self.folder = folder
        write_json(folder / MANIFEST, manifest)

    def save(self, point: SweepPoint, result: Result) -> None:
        """Writes a point's result, with the version of ponemu that ran it."""
        write_json(self._path(point), {**result, "ponemu_version": self.version})

    def load(self, point: SweepPoint) -> tuple[Result, str] | None:
        """Returns a point's result and version, or None if its file is missing or damaged."""
        stored: Any = _read_json(self._path(point))
        is_whole = isinstance(stored, dict) and "status" in stored
        return (stored, str(stored.get("ponemu_version", _UNSTAMPED_VERSION))) if is_whole else None

    def _path(self, point: SweepPoint) -> Path:
        return self.folder / _POINTS / f"{point.key}.json"


def _why_not_resumable(
    stored: Any, points: Sequence[SweepPoint], factories: Mapping[str, str]
) -> str:
    """Why the stored sweep cannot be continued, if so."""
    try:
        if stored["format"] != SWEEP_FORMAT:
            return f"has format {stored['format']}, while this ponemu reads {SWEEP_FORMAT}"
        if stored.get("factories", {}) != factories:
            return "was run with other factories, or with other code in them"
        before = {point["key"] for point in stored["points"]}
    except (KeyError, TypeError):
        return f"has a damaged {MANIFEST}"
    now = {key for point in points for key in (point.key, point.key_if_refused)}
    return "" if before <= now else "has another scenario, or values or seeds that this one lacks"


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
