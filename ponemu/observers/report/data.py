"""The report's data on a run's signals, and samples.npz, which holds it as arrays and JSON."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from phy.dsp import Complexes, Reals
from ponemu.errors import InputError
from ponemu.outputs import replaced_file

SAMPLES_FORMAT = 1


class MapBurst(TypedDict):
    """One band of one upstream signal, as the time × frequency map draws it."""

    onu: str
    kind: str
    start_ps: int
    duration_ps: int
    centre_hz: float
    width_hz: float


class UpstreamMap(TypedDict):
    """The upstream signals of one stretch of time, and the subcarrier plan."""

    start_ps: int
    end_ps: int
    centres_hz: list[float]
    baud_hz: float
    bursts: list[MapBurst]


class Spectrum(TypedDict):
    """The power spectral density of one signal."""

    kind: str
    frequencies_hz: Reals
    dbm_per_ghz: Reals


class Spectra(TypedDict):
    """The spectrum of each subcarrier, in both directions."""

    upstream: list[Spectrum]
    downstream: list[Spectrum]


class DetectionFields(TypedDict):
    """A registration signal that the OLT found, as plain JSON values."""

    code: int
    delay_ns: float
    offset_mhz: float
    snr_db: float


class WindowData(TypedDict):
    """One registration window, and the detector's surfaces around the signal in `focus`."""

    number: int
    start_ps: int
    duration_ps: int
    detections: list[DetectionFields]
    spectrum: Spectrum
    frequencies_hz: Reals
    spectrogram_db: Reals
    """The level over the median, as [frequency, time]."""
    focus: DetectionFields
    overlapping: int
    """How many other signals share time and band with the one in focus."""
    delays_ns: Reals
    offsets_mhz: Reals
    surfaces_db: Reals
    """The levels as [stage, offset, delay]: as received, with others cancelled, and with all."""


class Constellation(TypedDict):
    """The demodulated symbols of one capture."""

    stage: str
    time_ps: int
    symbols: Complexes
    evm_pct: float | None
    """The EVM against the nearest points. It is None if the modem found no burst."""
    image_db: float | None


class Comparison(TypedDict):
    """The constellations of one ONU in one direction, which are shown side by side."""

    onu: str
    direction: str
    what: str
    constellations: list[Constellation]


class OnuDrift(TypedDict):
    """One ONU's truth and errors over its bursts in operation, each as a `Series.table`."""

    onu: str
    round_trip_ns: Reals
    laser_offset_mhz: Reals
    timing_ns: Reals
    frequency_mhz: Reals


class DriftData(TypedDict):
    """The drift of the ONUs that are shown, the errors of all ONUs, and the tolerances."""

    courses: list[OnuDrift]
    timing_ns: Reals
    frequency_mhz: Reals
    timing_tolerance_ns: float
    frequency_tolerance_mhz: float


class ReportData(TypedDict, total=False):
    """Everything in samples.npz. The entry of a collector that failed is missing."""

    description: str
    problems: list[str]
    upstream_map: UpstreamMap | None
    spectra: Spectra
    window: WindowData | None
    upstream_constellations: list[Comparison]
    downstream_constellations: list[Comparison]
    first_images_db: list[tuple[str, float]]
    drift: DriftData


def save_report_data(path: Path, data: ReportData) -> None:
    """Write samples.npz, with nothing pickled.

    The array `index` is JSON text, in which {"array": NAME} stands for each other array.
    """
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"array": name}

    index = json.dumps({"format": SAMPLES_FORMAT, **data}, default=set_aside)
    arrays["index"] = np.frombuffer(index.encode(), np.uint8)
    with replaced_file(path) as file:
        np.savez_compressed(file, **arrays)


def load_report_data(path: Path) -> ReportData:
    """Read samples.npz, and raise `InputError` if it is damaged or of another format."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            index = json.loads(
                arrays["index"].tobytes(),
                object_hook=lambda node: arrays[node["array"]] if "array" in node else node,
            )
        version = index.pop("format")
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is damaged, or was not written by a run; "
            "move it away to draw the report without the pictures of samples"
        ) from None
    if version != SAMPLES_FORMAT:
        raise InputError(f"{path} has format {version}, but this ponemu reads {SAMPLES_FORMAT}")
    data: ReportData = index
    return data
