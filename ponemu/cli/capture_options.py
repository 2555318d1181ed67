"""The options of every command that reads captures. Each settles one thing a file leaves open."""

from pathlib import Path
from typing import Annotated

import typer

CaptureFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="CAPTURE...", help="SigMF, .mat, HDF5, .npy, .npz or oscilloscope CSV files."
    ),
]
RateGsps = Annotated[
    float | None,
    typer.Option("--rate-gsps", metavar="R", help="Sample rate in GS/s. Default: the file's own."),
]
Variable = Annotated[
    str | None,
    typer.Option(
        "--variable",
        metavar="NAME[,NAME...]",
        help="What to read from a file that holds several arrays or recordings.",
    ),
]
Channels = Annotated[
    str | None,
    typer.Option(
        "--channels",
        metavar="ROLES",
        help="What each stored channel is, in file order: XI, XQ, YI, YQ (real), X, Y (complex), "
        "T (time) or SKIP. A leading minus inverts one. Example: T,XI,YI,XQ,-YQ.",
    ),
]
Segment = Annotated[
    int | None,
    typer.Option("--segment", metavar="N", min=1, help="Read only this segment of a SigMF file."),
]
Join = Annotated[
    bool, typer.Option("--join", help="The files are the channels of one capture, in this order.")
]
Conjugate = Annotated[
    bool, typer.Option("--conjugate", help="Mirror the spectrum, as when I and Q are swapped.")
]
Salvage = Annotated[
    bool,
    typer.Option("--salvage", help="Read NaN as zero, and a truncated file as far as it goes."),
]
AsJson = Annotated[bool, typer.Option("--json", help="One line of JSON a capture.")]
