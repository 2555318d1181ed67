"""The `network` fixture. pytest loads this by itself wherever ponemu is installed."""

import warnings
from collections.abc import AsyncIterator, Generator
from importlib.util import find_spec
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from ponemu.scripting.network import Network

_NETWORK = pytest.StashKey["Network"]()


class NetworkWarning(UserWarning):
    """One of the `warnings` in the result of a test's network."""


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the option --ponemu-transport."""
    parser.getgroup("ponemu").addoption(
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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """Add the network's last protocol events to the report of a test that failed."""
    report = yield
    if report.failed and (failed := item.stash.get(_NETWORK, None)):
        title = f"ponemu: the last protocol events, up to {failed.now_ms:.3f} ms"
        report.sections.append((title, failed.recent_events()))
    if report.when == "teardown" and _NETWORK in item.stash:
        del item.stash[_NETWORK]  # pytest keeps its items to the end
    return report


async def _open(request: pytest.FixtureRequest) -> AsyncIterator["Network"]:
    """An open ponemu.Network: empty, or as the test's `ponemu` marker says."""
    from ponemu.scripting.opening import open_network

    marker = request.node.get_closest_marker("ponemu") or pytest.mark.ponemu.mark
    options = {"transport": request.config.getoption("--ponemu-transport"), **marker.kwargs}
    async with open_network(*marker.args, **options) as opened:
        request.node.stash[_NETWORK] = opened
        yield opened
    result = opened.result()
    texts = [warning["text"] for warning in result["warnings"]]
    if texts and opened.is_strict:
        pytest.fail("\n".join(["the network is strict, and has warnings:", *texts]), pytrace=False)
    for text in texts:
        _show_warning(request, text)


def _show_warning(request: pytest.FixtureRequest, text: str) -> None:
    """List it in pytest's summary. A filter that makes errors of warnings still fails no test."""
    place = str(request.path), (request.node.location[1] or 0) + 1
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


if find_spec("pytest_asyncio"):
    import pytest_asyncio

    network: object = pytest_asyncio.fixture(_open, name="network")
else:
    network = pytest.fixture(_refuse, name="network")
