"""`ponemu calibrate`: both ends' IQ impairments from captures of a TFIT."""

import json
from typing import Annotated, Literal

import typer

from ponemu.cli import capture_options as options
from ponemu.cli.capture_reports import report_each


def calibrate(
    captures: options.CaptureFiles,
    baud_gbd: Annotated[
        float, typer.Option("--baud-gbd", metavar="B", help="The subcarrier's symbol rate.")
    ],
    subcarrier_ghz: Annotated[
        float,
        typer.Option(
            "--subcarrier-ghz",
            metavar="F",
            help="Its centre, counted from the transmitter's laser: negative below it.",
        ),
    ],
    blocks: Annotated[
        int | None,
        typer.Option(
            "--blocks", metavar="N", min=1, max=1024, help="Use this many. Default: all there are."
        ),
    ] = None,
    method: Annotated[
        Literal["least_squares", "godard"],
        typer.Option("--method", help="The estimator: ours, or the paper's."),
    ] = "least_squares",
    rate_gsps: options.RateGsps = None,
    variable: options.Variable = None,
    channels: options.Channels = None,
    segment: options.Segment = None,
    join: options.Join = False,
    conjugate: options.Conjugate = False,
    salvage: options.Salvage = False,
    as_json: options.AsJson = False,
) -> None:
    """Find a TFIT in each capture, and estimate both ends' IQ impairments."""
    from ponemu.lab.calibration import CalibrationOptions, calibrate_capture, json_fields, summary
    from ponemu.lab.captures import CaptureFile

    options = CalibrationOptions.of(baud_gbd, subcarrier_ghz, blocks, method)

    def report(capture: CaptureFile) -> str:
        found = calibrate_capture(capture, options)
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


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command()(calibrate)
