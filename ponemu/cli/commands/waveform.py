"""`ponemu waveform`: a transmit waveform, for an arbitrary waveform generator."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ponemu.errors import InputError

_KINDS = """\b
Kinds, with their own options:
  registration    --code --offset-mhz
  data            --baud-gbd --subcarrier-ghz... --modulation --symbols --seed
  tfit, comb      --baud-gbd --subcarrier-ghz --blocks
  ofdma-preamble  --code
  ofdma-data      --group... --symbols --seed
  cdm             --baud-gbd --family --modulation --symbols --seed

Rates and frequencies default to those of the papers' experiments."""


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command(epilog=_KINDS)(waveform)


def waveform(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="One of those below.")],
    out: Annotated[
        Path,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="Ends in .sigmf-meta, .sigmf, .mat, .npy, .npz or .csv.",
        ),
    ],
    rate_gsps: Annotated[
        float | None, typer.Option(metavar="R", help="Sample rate. Default: one that holds it.")
    ] = None,
    pad_ns: Annotated[float, typer.Option(min=0, metavar="T", help="Darkness at each end.")] = 0.0,
    multiple: Annotated[
        int, typer.Option(min=1, max=1 << 20, metavar="N", help="Pad to a multiple of N samples.")
    ] = 1,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    code: Annotated[int | None, typer.Option(metavar="U", help="Default: 0.")] = None,
    offset_mhz: Annotated[float | None, typer.Option(metavar="F", help="From the carrier.")] = None,
    baud_gbd: Annotated[
        float | None, typer.Option(min=0.1, max=1000, metavar="B", help="For cdm, the chip rate.")
    ] = None,
    subcarrier_ghz: Annotated[
        list[float] | None, typer.Option(metavar="F", help="From the carrier. Repeat it for data.")
    ] = None,
    blocks: Annotated[int | None, typer.Option(metavar="N", help="Of four slots each.")] = None,
    group: Annotated[
        list[int] | None, typer.Option(metavar="G", help="0 to 3; may be repeated.")
    ] = None,
    family: Annotated[Literal["gold", "walsh"] | None, typer.Option(help="The codes.")] = None,
    modulation: Annotated[
        Literal["qpsk", "16qam"] | None, typer.Option(help="Of the data.")
    ] = None,
    symbols: Annotated[
        int | None, typer.Option(min=1, max=1 << 20, metavar="N", help="Of data, in each channel.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Chooses the data.")] = None,
) -> None:
    """Write one of the papers' transmit waveforms, for an arbitrary waveform generator."""
    from ponemu.lab.captures.rate import checked_rate_hz
    from ponemu.lab.captures.writing import files_of, write_capture
    from ponemu.lab.waveforms.kinds import KINDS, resolve_options

    given = {
        "code": code,
        "offset_mhz": offset_mhz,
        "baud_gbd": baud_gbd,
        "subcarrier_ghz": subcarrier_ghz,
        "blocks": blocks,
        "group": group,
        "family": family,
        "modulation": modulation,
        "symbols": symbols,
        "seed": seed,
    }
    options = resolve_options(
        kind, {key: value for key, value in given.items() if value is not None}
    )
    rate_hz = None if rate_gsps is None else checked_rate_hz(rate_gsps)
    files = files_of(out)
    if (existing := [path for path in files if path.exists()]) and not overwrite:
        raise InputError(f"{existing[0]} exists. Name another file, or add --overwrite.")
    try:
        data = KINDS[kind](**options).to_capture(
            rate_hz, pad_ns, multiple, {"waveform": kind, **options}
        )
    except ValueError as error:
        raise InputError(f"{kind}: {error}") from None
    write_capture(out, data)
    typer.echo(
        f"{data.description}.\nWrote {data.samples.shape[1]} samples at "
        f"{data.rate_hz / 1e9:.12g} GS/s to {' and '.join(map(str, files))}"
    )
