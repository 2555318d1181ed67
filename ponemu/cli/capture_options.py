"""The options of every command that reads captures. Each settles one thing a file leaves open."""

from pathlib import Path
from typing import Annotated

import typer

CaptureFiles = Annotated[
    list[Path],
    typer.Argument(metavar="CAPTURE...", help="SigMF, .mat, .npy, .npz or oscilloscope CSV files."),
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
        help="What to read from a .mat or .npz file that holds several arrays.",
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
Conjugate = Annotated[
    bool, typer.Option("--conjugate", help="Mirror the spectrum, as when I and Q are swapped.")
]
Salvage = Annotated[
    bool,
    typer.Option("--salvage", help="Read NaN as zero, and a truncated file as far as it goes."),
]
AsJson = Annotated[bool, typer.Option("--json", help="One line of JSON a capture.")]
