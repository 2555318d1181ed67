"""`ponemu trace`: the PLOAM messages of a finished run, and the dissector for Wireshark."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ponemu.errors import InputError
from ponemu.wording import counted


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command()(trace)


def trace(
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="The output folder of a run.")
    ] = None,
    onu: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only those of this ONU or group.")
    ] = None,
    message: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only these, such as Assign_ONU-ID.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object a line.")] = False,
    dissector: Annotated[
        bool, typer.Option("--dissector", help="Print Wireshark's Lua dissector for --pcap files.")
    ] = False,
) -> None:
    """Show the PLOAM messages of a run, decoded."""
    if dissector == (folder is not None):
        raise InputError("give either the folder of a run, or --dissector")
    if folder is None:
        from ponemu.observers.messages.dissector import lua_dissector

        typer.echo(lua_dissector(), nl=False)
        return
    from ponemu.observers.messages.sources import StoredMessages, selected
    from ponemu.scenario.names import OLT, onus_named
    from ponemu.scripting.event_log import timed_line

    stored = StoredMessages(folder)
    serials = {name: party.serial for name, party in stored.parties.items() if name != OLT}
    for one in selected(stored, None if onu is None else onus_named(onu, serials), message):
        typer.echo(json.dumps(asdict(one)) if as_json else timed_line(one.time_ps, str(one)))
    if count := stored.unreadable_lines:
        typer.echo(f"warning: {counted(count, 'line')} of the events could not be read", err=True)
