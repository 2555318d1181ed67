"""report.html, from the files of a run's folder alone."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, UndefinedError

from phy.units import MS
from ponemu.errors import InputError
from ponemu.observers.report import formatting, tables
from ponemu.observers.report.data import ReportData, load_report_data
from ponemu.observers.report.drawing import detector, flows, heat, line, trends
from ponemu.observers.report.drawing.accuracy import accuracy
from ponemu.observers.report.drawing.constellations import constellations
from ponemu.observers.report.drawing.timeline import timelines
from ponemu.observers.report.events import EventSummary
from ponemu.outputs import replaced_file
from ponemu.results.folder import EVENTS_FILE, REPORT_FILE, SAMPLES_FILE, checked_result, run_folder
from ponemu.results.model import Result
from ponemu.wording import printable

_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError, UndefinedError)


def write_report(folder: Path) -> Path:
    """Write a run's report.html, and return its path.

    If this raises `InputError`, any earlier report is left as it was.
    """
    result = checked_result(folder := run_folder(folder))
    has_samples = (folder / SAMPLES_FILE).exists()
    data = load_report_data(folder / SAMPLES_FILE) if has_samples else ReportData()
    try:
        page = _render(folder, result, data)
    except _MALFORMED as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{folder}: its files are not as a run left them: {cause}") from error
    with replaced_file(folder / REPORT_FILE) as file:
        file.write(page.encode(errors="replace"))
    return folder / REPORT_FILE


def _render(folder: Path, result: Result, data: ReportData) -> str:
    drift, window = data.get("drift"), data.get("window")
    stretch = data.get("upstream_map")
    events = EventSummary(
        result,
        followed=[course["onu"] for course in drift["courses"]] if drift else [],
        mapped_ps=(stretch["start_ps"], stretch["end_ps"]) if stretch else (0, 0),
    )
    gaps = list(data.get("problems", []))
    if not data:
        gaps.append(f"the folder has no {SAMPLES_FILE}, so the pictures of samples are left out")
    if (folder / EVENTS_FILE).exists():
        events.read(folder / EVENTS_FILE)
    else:
        gaps.append(f"the folder has no {EVENTS_FILE}, so the pictures of events are left out")
    if count := events.unreadable_lines:
        gaps.append(f"{formatting.counted(count, 'line')} of {EVENTS_FILE} could not be read")
    comparisons = [
        *data.get("upstream_constellations", []),
        *data.get("downstream_constellations", []),
    ]
    figures = {
        "timelines": timelines(events),
        "upstream_map": line.upstream_map(stretch, events),
        "spectra": line.spectra(data.get("spectra"), window),
        "spectrogram": detector.spectrogram(window),
        "surfaces": detector.surfaces(window),
        "constellations": constellations(comparisons),
        "accuracy": accuracy(result, dict(data.get("first_images_db", []))),
        "latency": trends.latency(events),
        "flows": flows.flow_figures(result),
        "flow_latencies": flows.flow_latencies(result),
        "drift": trends.drift(drift, events),
    }
    return _fill(
        result=result,
        fidelity=result.get("fidelity", "samples"),  # release 0.1.0 had no other
        description=data.get("description", ""),
        gaps=gaps,
        headline=tables.headline(result),
        warnings=result.get("warnings", []),  # release 0.1.0 stored none
        expectations=[tables.expectation_row(verdict) for verdict in result["expectations"]],
        tables=tables.onu_tables(result),
        events=events,
        comparisons=comparisons,
        figures=figures,
    )


def _fill(**values: Any) -> str:
    templates = Environment(
        loader=PackageLoader("ponemu.observers.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"moment": formatting.time_text, "counted": formatting.counted}
    return printable(templates.get_template("page.html").render(MS=MS, ramp=heat.RAMP, **values))
