"""The fixtures `network` and `sync_network`.

pytest loads this by itself wherever ponemu is installed, so it asks nothing of pytest that version
6.2 lacks, and imports the rest of ponemu only for a test that wants it.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import AsyncIterator, Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

from ponemu.shadowing import check_for_shadowing

if TYPE_CHECKING:
    from ponemu.scripting.network import Network
    from ponemu.scripting.sync import SyncNetwork

ONUS_SHOWN = 4

_networks: dict[pytest.Item, Network | SyncNetwork] = {}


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
    """Add the network's last protocol events and messages to the report of a test that failed."""
    outcome = yield
    if outcome.excinfo or item not in _networks:
        return
    report, opened = outcome.get_result(), _networks[item]
    if report.failed:
        title = f"ponemu: the last protocol events, up to {opened.now_ms:.3f} ms"
        report.sections.append((title, opened.recent_events()))
        for onu in _suspects(opened, report.longreprtext)[:ONUS_SHOWN]:
            report.sections.append(
                (f"ponemu: the last messages of {onu}", opened.recent_messages(onu))
            )
    if report.when == "teardown":
        del _networks[item]


def _suspects(opened: Network | SyncNetwork, failure: str) -> list[str]:
    """Return the ONUs that the failure's own lines name, else those out of operation, else all."""
    lines = "\n".join(line for line in failure.splitlines() if re.match(r">|E +\S*[A-Za-z]", line))
    onus = opened.result()["onus"]
    named = [onu for onu in onus if re.search(rf"(?<![\w-]){re.escape(onu)}(?![\w-])", lines)]
    return named or [onu for onu in onus if onus[onu]["state"] != "operation"] or list(onus)


async def _open(request: pytest.FixtureRequest) -> AsyncIterator[Network]:
    """An open ponemu.Network: empty, or as the test's `ponemu` marker says."""
    check_for_shadowing()
    from ponemu.scripting.opening import open_network

    arguments, options = _marked(request)
    async with open_network(*arguments, **options) as opened:
        _networks[request.node] = opened
        yield opened
    _report_warnings(request, opened)


@pytest.fixture
def sync_network(request: pytest.FixtureRequest) -> Iterator[SyncNetwork]:
    """The same as `network`, without await. It needs no pytest-asyncio."""
    check_for_shadowing()
    from ponemu.scripting.sync import open_network

    arguments, options = _marked(request)
    with open_network(*arguments, **options) as opened:
        _networks[request.node] = opened
        yield opened
    _report_warnings(request, opened)


def _marked(request: pytest.FixtureRequest) -> tuple[tuple[Any, ...], dict[str, Any]]:
    marker = request.node.get_closest_marker("ponemu") or pytest.mark.ponemu.mark
    chosen = {key: request.config.getoption(f"--ponemu-{key}") for key in ("transport", "fidelity")}
    return marker.args, {**chosen, **marker.kwargs}


def _report_warnings(request: pytest.FixtureRequest, opened: Network | SyncNetwork) -> None:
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
    pytest.fail("the network fixture needs pytest-asyncio; sync_network does not", pytrace=False)


try:
    from pytest_asyncio import fixture
except Exception:  # it is missing, or does not suit this pytest
    network: object = pytest.fixture(_refuse, name="network")
else:
    network = fixture(_open, name="network")
