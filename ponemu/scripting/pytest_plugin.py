"""The `network` fixture.

pytest loads this by itself wherever ponemu is installed, so it asks nothing of pytest that version
6.2 lacks, and imports the rest of ponemu only for a test that wants it.
"""

from __future__ import annotations

import warnings
from collections.abc import AsyncIterator, Generator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from ponemu.scripting.network import Network

_networks: dict[pytest.Item, Network] = {}


class NetworkWarning(UserWarning):
    """One of the `warnings` in the result of a test's network."""


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the options --ponemu-transport and --ponemu-fidelity."""
    group = parser.getgroup("ponemu")
    group.addoption(
        "--ponemu-fidelity",
        choices=("samples", "abstract"),
        help="replaces the scenario's fidelity in the network fixture, unless a marker has its own",
    )
    group.addoption(
        "--ponemu-transport",
        choices=("inprocess", "grpc"),
        default="inprocess",
        help="where the nodes of the network fixture run, unless a marker says otherwise",
    )


def pytest_configure(config: pytest.Config) -> None:
    """Register the `ponemu` marker."""
    config.addinivalue_line(
        "markers", "ponemu(source, overrides, **options): open_network's arguments for `network`"
    )


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    """Add the network's last protocol events to the report of a test that failed."""
    outcome = yield
    if outcome.excinfo or item not in _networks:
        return
    report, opened = outcome.get_result(), _networks[item]
    if report.failed:
        title = f"ponemu: the last protocol events, up to {opened.now_ms:.3f} ms"
        report.sections.append((title, opened.recent_events()))
    if report.when == "teardown":
        del _networks[item]


async def _open(request: pytest.FixtureRequest) -> AsyncIterator[Network]:
    """An open ponemu.Network: empty, or as the test's `ponemu` marker says."""
    from ponemu import open_network

    marker = request.node.get_closest_marker("ponemu") or pytest.mark.ponemu.mark
    chosen = {key: request.config.getoption(f"--ponemu-{key}") for key in ("transport", "fidelity")}
    async with open_network(*marker.args, **{**chosen, **marker.kwargs}) as opened:
        _networks[request.node] = opened
        yield opened
    result = opened.result()
    texts = [warning["text"] for warning in result["warnings"]]
    if texts and opened.is_strict:
        pytest.fail("\n".join(["the network is strict, and has warnings:", *texts]), pytrace=False)
    for text in texts:
        _show_warning(request, text)


def _show_warning(request: pytest.FixtureRequest, text: str) -> None:
    """List it in pytest's summary. A filter that makes errors of warnings still fails no test."""
    place = str(request.node.reportinfo()[0]), (request.node.location[1] or 0) + 1
    try:
        warnings.warn_explicit(text, NetworkWarning, *place)
    except NetworkWarning as warning:
        message = warnings.WarningMessage(warning, NetworkWarning, *place)
        recorded = {"when": "runtest", "nodeid": request.node.nodeid, "location": None}
        request.config.hook.pytest_warning_recorded.call_historic(
            kwargs={"warning_message": message, **recorded}
        )


def _refuse() -> None:
    pytest.fail("the network fixture needs pytest-asyncio", pytrace=False)


try:
    from pytest_asyncio import fixture
except Exception:  # it is missing, or does not suit this pytest
    network: object = pytest.fixture(_refuse, name="network")
else:
    network = fixture(_open, name="network")
