"""`ponemu run`: a scenario from start to end."""

from contextlib import ExitStack, closing
from typing import Annotated, Literal

import typer

from ponemu.cli import run_options as options
from ponemu.cli.factories import load_factories
from ponemu.outputs import checked_pcap_path
from ponemu.rpc.endpoint import ATTACH_TIMEOUT_S, LOOPBACK, NODE_TIMEOUT_S, endpoint_from


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command()(run)


def run(
    context: typer.Context,
    source: options.ScenarioSource,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = None,
    settings: options.Settings = None,
    transport: Annotated[
        Literal["grpc", "inprocess"], typer.Option(help="A process for each node, or one for all.")
    ] = "grpc",
    fidelity: options.Fidelity = None,
    as_json: options.AsJson = False,
    strict: options.Strict = False,
    no_report: options.NoReport = False,
    records: options.Records = None,
    pcap: options.Pcap = None,
    factories: options.Factories = None,
    live: options.Live = False,
    paused: options.Paused = False,
    taps: options.Taps = None,
    realtime: options.Realtime = False,
    openolt: options.OpenOlt = None,
    listen: options.Listen = f"{LOOPBACK}:0",
    attach_timeout: options.AttachTimeout = ATTACH_TIMEOUT_S,
    node_timeout: options.NodeTimeout = NODE_TIMEOUT_S,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    token_file: options.TokenFile = None,
    insecure: options.Insecure = False,
) -> None:
    """Run a scenario: the plant, the OLT and each ONU."""
    from ponemu.cli.running import RunOptions, run_to_exit
    from ponemu.gateways.openolt import check_installed
    from ponemu.gateways.tap.device import TapDevice, parse_taps
    from ponemu.run.hosting import Hosting

    settings = options.with_flags(settings, strict, fidelity)
    scenario = options.scenario_from(source, settings, seed, records)
    hosting = Hosting(
        transport=transport,
        factories=load_factories(factories),
        launch=context.command.name != "odn",
        listen=endpoint_from(listen, token_file, insecure, tls_cert, tls_key),
        attach_timeout_s=attach_timeout,
        node_timeout_s=node_timeout,
        realtime=realtime,
    )
    hosting.check_factories(list(scenario.names))
    hosting.listen.check_for_listening()
    controller = None
    if openolt is not None:
        check_installed()
        controller = endpoint_from(openolt, token_file, insecure, tls_cert, tls_key)
        controller.check_for_listening()
    pcap = checked_pcap_path(pcap, overwrite)
    interfaces = parse_taps(taps or [], [onu.name for onu in scenario.onus])
    with ExitStack() as stack:
        devices = {
            node: stack.enter_context(closing(TapDevice(name))) for node, name in interfaces.items()
        }
        is_live = live or paused or bool(devices or controller)
        chosen = RunOptions(
            out, overwrite, as_json, is_live, paused, not no_report, pcap, devices, controller
        )
        raise run_to_exit(scenario, hosting, chosen)
