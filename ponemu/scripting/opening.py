"""Starting a network, or one node of a network that runs elsewhere."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from mac.config import Fidelity
from ponemu.rpc.endpoint import ATTACH_TIMEOUT_S, LOOPBACK, NODE_TIMEOUT_S, endpoint_from
from ponemu.rpc.nodes import NodeFactory
from ponemu.run.hosting import Hosting, Transport
from ponemu.scripting.network import Network
from ponemu.scripting.running import ScenarioSource, prepare_session, with_fidelity


@asynccontextmanager
async def open_network(
    source: ScenarioSource | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    fidelity: Fidelity | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    pcap: str | Path | None = None,
    transport: Transport = "inprocess",
    factories: Mapping[str, NodeFactory] | None = None,
    listen: str = f"{LOOPBACK}:0",
    attach_timeout_s: float = ATTACH_TIMEOUT_S,
    node_timeout_s: float = NODE_TIMEOUT_S,
    tls_cert: Path | None = None,
    tls_key: Path | None = None,
    token_file: Path | None = None,
    insecure: bool = False,
) -> AsyncIterator[Network]:
    """Open a network at time 0, from a mapping, a file or a bundled scenario.

    Without a source it has no ONU. However the block ends, the files in `out` are complete and no
    process is left.
    """
    hosting = Hosting(
        transport=transport,
        factories=factories or {},
        listen=endpoint_from(listen, token_file, insecure, tls_cert, tls_key),
        attach_timeout_s=attach_timeout_s,
        node_timeout_s=node_timeout_s,
    )
    source = {"onus": []} if source is None else source
    overrides = with_fidelity(overrides, fidelity)
    session = prepare_session(source, overrides, seed, out, overwrite, hosting, (), report, pcap)
    network = Network(session)
    async with session:
        try:
            yield network
        finally:
            session.end_scenario_here()


async def serve_node(
    name: str,
    connect: str,
    factory: NodeFactory | None = None,
    *,
    attach_timeout_s: float = ATTACH_TIMEOUT_S,
    tls_ca: Path | None = None,
    token_file: Path | None = None,
    insecure: bool = False,
) -> None:
    """Run the node `name` for the plant at HOST:PORT until its run ends, as `ponemu onu` does."""
    from ponemu.rpc import client  # a network in one process needs no gRPC

    plant = endpoint_from(connect, token_file, insecure, tls_ca)
    await client.serve_node(name, plant, factory, attach_timeout_s=float(attach_timeout_s))
