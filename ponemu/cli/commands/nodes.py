"""`ponemu olt` and `ponemu onu`: one node each, on any host, in any order."""

from typing import Annotated

import typer

from ponemu.cli import run_options as options
from ponemu.errors import InputError
from ponemu.rpc.endpoint import ATTACH_TIMEOUT_S, Endpoint, endpoint_from


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command()(olt)
    app.command()(onu)


def olt(
    connect: options.Connect,
    attach_timeout: options.AttachTimeout = ATTACH_TIMEOUT_S,
    tls_ca: options.TlsCa = None,
    token_file: options.TokenFile = None,
    insecure: options.Insecure = False,
) -> None:
    """Be the OLT of a plant that runs elsewhere."""
    _serve("olt", endpoint_from(connect, token_file, insecure, tls_ca), attach_timeout)


def onu(
    name: Annotated[str, typer.Argument(metavar="NAME", help="As in the plant's scenario.")],
    connect: options.Connect,
    attach_timeout: options.AttachTimeout = ATTACH_TIMEOUT_S,
    tls_ca: options.TlsCa = None,
    token_file: options.TokenFile = None,
    insecure: options.Insecure = False,
) -> None:
    """Be one ONU of a plant that runs elsewhere."""
    if name == "olt":
        raise InputError("no ONU is named 'olt'; the OLT is started by `ponemu olt`")
    _serve(name, endpoint_from(connect, token_file, insecure, tls_ca), attach_timeout)


def _serve(name: str, plant: Endpoint, attach_timeout_s: float) -> None:
    import asyncio

    from ponemu.rpc.client import serve_node
    from ponemu.run.processes.tuning import keep_freed_memory

    keep_freed_memory(is_onu=name != "olt")
    asyncio.run(serve_node(name, plant, attach_timeout_s=attach_timeout_s, on_notice=typer.echo))
