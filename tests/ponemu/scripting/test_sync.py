"""The network without `await`."""

import os
import signal
import threading

import pytest

import ponemu

SCENARIO = {"olt": {"reach_km": [0, 1]}, "onus": [{"name": "a"}], "fidelity": "abstract"}


def plain_digest(**options):
    with ponemu.sync.open_network(SCENARIO, **options) as network:
        network.add_onu("b", drop_km=0.5)
        network.wait_until(lambda: network.onu("b")["state"] == "operation")
        network.send("b", b"hello")
        assert network.receive("olt").data == b"hello"
    return network.result()["trace_digest"]


@pytest.mark.parametrize("transport", ["inprocess", pytest.param("grpc", marks=pytest.mark.slow)])
async def test_it_gives_the_same_trace_from_inside_a_running_loop(transport):
    async with ponemu.open_network(SCENARIO) as network:
        await network.add_onu("b", drop_km=0.5)
        await network.wait_until(lambda: network.onu("b")["state"] == "operation")
        network.send("b", b"hello")
        await network.receive("olt")
    assert plain_digest(transport=transport) == network.result()["trace_digest"]


def test_errors_come_through_and_leave_no_thread():
    before = set(threading.enumerate())
    with pytest.raises(ponemu.InputError, match="demo"), ponemu.sync.open_network("dmeo"):
        pass
    with ponemu.sync.open_network(SCENARIO) as network:
        with pytest.raises(ponemu.WaitTimeoutError):
            network.wait_for_state("a", timeout_ms=0.1)
        with pytest.raises(RuntimeError, match="not make time go on"):
            network.wait_until(lambda: network.advance(1))
        assert not hasattr(network, "advnace")
        assert "wait_for_state" in dir(network)
    with pytest.raises(ponemu.PonemuError, match="closed"):
        network.advance(1)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("is_caught_inside", [False, True])
def test_ctrl_c_ends_a_long_wait(is_caught_inside, tmp_path):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a test of the command leaves its own

    def interrupted_wait(network):
        threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
        network.advance(1000)

    def script():
        with ponemu.sync.open_network(SCENARIO, out=tmp_path / "run", report=False) as network:
            if is_caught_inside:  # as in a notebook, whose next cell goes on
                with pytest.raises(KeyboardInterrupt):
                    interrupted_wait(network)
                network.wait_for_state("a")
            interrupted_wait(network)

    with pytest.raises(KeyboardInterrupt):
        script()
    assert '"interrupted"' in (tmp_path / "run/result.json").read_text()
