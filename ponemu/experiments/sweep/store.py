"""A sweep's folder: a list of its points, and the result of each as soon as it is finished."""

import json
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ponemu.errors import InputError
from ponemu.experiments.sweep.grid import Point
from ponemu.outputs import prepare_output_folder
from ponemu.results.folder import write_json
from ponemu.results.model import Result

SWEEP_FORMAT = 1
MANIFEST, SUMMARY, RUNS, PLOT = "sweep.json", "sweep.csv", "runs.csv", "sweep.png"

_POINTS = "points"
_OWN_FILES = (MANIFEST, SUMMARY, RUNS, PLOT, f"{_POINTS}/{'[0-9a-f]' * 20}.json")


class SweepStore:
    """Takes up the sweep in `folder` if these points include all of its; or else starts one."""

    def __init__(
        self, folder: Path | None, keys: Sequence[str], points: Sequence[Point], overwrite: bool
    ) -> None:
        manifest = {
            "format": SWEEP_FORMAT,
            "ponemu": version("ponemu"),
            "vary": list(keys),
            "points": [{"key": p.key, "values": p.setting, "seed": p.seed} for p in points],
        }
        if folder is not None and not overwrite and (folder / MANIFEST).is_file():
            if obstacle := _obstacle(_read_json(folder / MANIFEST), manifest):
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

    def save(self, point: Point, result: Result) -> None:
        write_json(self._path(point), result)

    def load(self, point: Point) -> Result | None:
        """None also for a damaged file, so that its point runs again."""
        result: Result | None = _read_json(self._path(point))
        return result if isinstance(result, dict) and "status" in result else None

    def _path(self, point: Point) -> Path:
        return self.folder / _POINTS / f"{point.key}.json"


def _obstacle(stored: Any, wanted: dict[str, Any]) -> str:
    """Why the stored sweep cannot be continued, if so."""
    try:
        if stored["format"] != SWEEP_FORMAT:
            return f"has format {stored['format']}, while this ponemu reads {SWEEP_FORMAT}"
        if stored["ponemu"] != wanted["ponemu"]:
            return f"ponemu {stored['ponemu']} ran, whose results may differ from this version's"
        before, now = ({point["key"] for point in one["points"]} for one in (stored, wanted))
    except (KeyError, TypeError):
        return f"has a damaged {MANIFEST}"
    return "" if before <= now else "has another scenario, or values or seeds that this one lacks"


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
