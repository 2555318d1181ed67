"""`ponemu detect`: registration signals in captures."""

import json
from typing import Annotated, Literal

import typer

from ponemu.cli import capture_options as options
from ponemu.cli.capture_reports import report_each


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command()(detect)


def detect(
    captures: options.CaptureFiles,
    codes: Annotated[
        int | None,
        typer.Option(metavar="M", min=1, max=511, help="Search codes 0 to M-1. Default: 32."),
    ] = None,
    method: Annotated[
        Literal["coherent", "differential"] | None,
        typer.Option(help="The detector: ours, or the paper's. Default: coherent."),
    ] = None,
    cancellation: Annotated[
        Literal["none", "sic", "pic"] | None,
        typer.Option(help="Remove found signals one by one, or all at once. Default: sic."),
    ] = None,
    search: Annotated[
        Literal["auto", "exhaustive", "gated", "quick"] | None,
        typer.Option(help="Default: auto, which is exhaustive for short captures, else gated."),
    ] = None,
    rate_gsps: options.RateGsps = None,
    variable: options.Variable = None,
    channels: options.Channels = None,
    segment: options.Segment = None,
    join: options.Join = False,
    conjugate: options.Conjugate = False,
    salvage: options.Salvage = False,
    as_json: options.AsJson = False,
) -> None:
    """Find registration signals in each capture, with their codes, delays and offsets.

    For a window that an OLT recorded, the defaults are the settings with which it searched.
    """
    from ponemu.lab.captures import CaptureFile
    from ponemu.lab.detection import DetectionOptions, json_fields, search_capture, summary

    options = DetectionOptions(codes, method, cancellation, search)

    def report(capture: CaptureFile) -> str:
        found = search_capture(capture, options)
        return json.dumps(json_fields(capture, found)) if as_json else summary(capture, found)

    report_each(
        captures,
        report,
        join=join,
        as_json=as_json,
        rate_gsps=rate_gsps,
        variable=variable,
        channels=channels,
        segment=segment,
        conjugate=conjugate,
        salvage=salvage,
    )
