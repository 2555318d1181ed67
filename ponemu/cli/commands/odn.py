"""`ponemu odn`: the plant alone, for nodes that are started by hand."""

import typer

from ponemu.cli import run_options as options
from ponemu.rpc.endpoint import ATTACH_TIMEOUT_S, LOOPBACK, NODE_TIMEOUT_S, endpoint_from


def register(app: typer.Typer) -> None:
    app.command()(odn)


def odn(
    source: options.ScenarioSource,
    listen: options.Listen = f"{LOOPBACK}:0",
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = None,
    settings: options.Settings = None,
    as_json: options.AsJson = False,
    no_report: options.NoReport = False,
    records: options.Records = None,
    live: options.Live = False,
    paused: options.Paused = False,
    attach_timeout: options.AttachTimeout = ATTACH_TIMEOUT_S,
    node_timeout: options.NodeTimeout = NODE_TIMEOUT_S,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    token_file: options.TokenFile = None,
    insecure: options.Insecure = False,
) -> None:
    """Run the plant alone: it waits for the scenario's nodes, and writes the results."""
    from ponemu.cli.running import run_to_exit
    from ponemu.run.hosting import Hosting

    scenario = options.scenario_from(source, settings, seed, records)
    hosting = Hosting(
        transport="grpc",
        launch=False,
        listen=endpoint_from(listen, token_file, insecure, tls_cert, tls_key),
        attach_timeout_s=attach_timeout,
        node_timeout_s=node_timeout,
    )
    raise run_to_exit(
        scenario,
        hosting,
        out=out,
        overwrite=overwrite,
        as_json=as_json,
        live=live,
        paused=paused,
        report=not no_report,
    )
