"""What a caller's process brings: its numbers, threads, forks and files."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from types import MappingProxyType

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ponemu
from phy.block import Block
from ponemu.blas import one_blas_thread
from ponemu.shadowing import PACKAGES

EMPTY = {"olt": {"reach_km": [0, 1], "window_interval_ms": 5}, "onus": []}
USERS_ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}


def python(folder, *words, **environment):
    command = [sys.executable, *words]
    options = {"capture_output": True, "text": True, "timeout": 120}
    return subprocess.run(command, cwd=folder, env=USERS_ENVIRONMENT | environment, **options)


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


@pytest.mark.parametrize(
    ("given", "ms"),
    [
        (np.int32(3), 3),
        (np.uint8(1), 1),
        (np.float32(0.1), 0.1),
        (np.float16(0.5), 0.5),
        (np.array(0.25), 0.25),
        (Decimal("0.3"), 0.3),
        (Fraction(1, 8), 0.125),
    ],
)
async def test_time_moves_by_the_number_given_whatever_its_type(given, ms):
    async with ponemu.open_network(EMPTY) as network:
        await network.advance(given)
        assert network.now_ms == ms
        with pytest.raises(ponemu.WaitTimeoutError, match=f"within {ms} ms"):
            await network.wait_until(lambda: False, timeout_ms=given)
        assert network.now_ms == 2 * ms


@pytest.mark.parametrize("given", ["3", None, np.timedelta64(3, "ns"), np.array([1, 2])])
async def test_what_is_no_time_is_named(given):
    async with ponemu.open_network(EMPTY) as network:
        with pytest.raises(ponemu.InputError, match="should be a number of milliseconds"):
            await network.advance(given)


async def test_numpy_at_every_door_gives_the_trace_of_plain_numbers():
    async def digest(whole, real, pair):
        scenario = MappingProxyType({"olt": {"reach_km": pair(0, 2)}, "onus": ({"name": "a"},)})
        overrides = {"onus.a.tx_iq.skew_ps": pair(1.1, 2), "olt.codes": whole(8)}
        async with ponemu.open_network(scenario, overrides, seed=whole(5)) as network:
            keys = {"count": whole(2), "drop_km": {"uniform": pair(0.3, 1)}}
            await network.add_onu("b", rx_iq={"phase_deg": pair(1, -1)}, **keys)
            network.inject("temperature", "a", at_ms=real(0.1), change_k=real(1.3))
            await network.wait_for_event("temperature", change_k=real(1.3))
            await network.advance(real(0.6))
            assert len(network.recent_events(whole(2)).splitlines()) == 2
            return json.loads(json.dumps(network.result()))["trace_digest"]

    from_numpy = await digest(np.int16, np.float32, lambda *pair: np.array(pair, np.float32))
    assert from_numpy == await digest(int, float, lambda *pair: list(pair))


def test_a_nodes_settings_and_blocks_are_plain_too():
    config = replace(ponemu.OltConfig(), seed=np.int64(3), reach_km=np.array([0, 2], np.int8))
    assert repr(config) == repr(ponemu.OltConfig(seed=3, reach_km=(0, 2)))
    block = Block(np.int32(2**31 - 1), np.float32(2e9), 0, np.zeros((2, 4), np.complex64))
    assert block.end_ps == 2**31 - 1 + 2000


def test_a_mistake_in_python_is_not_blamed_on_a_flag():
    with pytest.raises(ponemu.InputError) as caught:
        ponemu.run_scenario("one-onu", {"onus.home.tx_iq.skew_ps": np.zeros(3)}, seed=-1)
    assert "overrides: onus.home.tx_iq.skew_ps: should be one number" in str(caught.value)
    assert "--" not in str(caught.value)


def test_a_scenario_that_contains_itself_is_refused():
    scenario = {"onus": []}
    scenario["onus"].append(scenario)
    with pytest.raises(ponemu.InputError, match="contains itself"):
        ponemu.run_scenario(scenario)


async def test_a_run_has_one_blas_thread_and_gives_the_callers_back():
    seen = []
    with threadpool_limits(2, "blas"):
        async with ponemu.open_network(EMPTY) as network:
            with pytest.raises(ponemu.WaitTimeoutError):
                await network.wait_until(lambda: seen.append(blas_threads()), timeout_ms=0.01)
            assert blas_threads() == {2}
    assert seen[-1] == {1}


def test_runs_that_overlap_keep_the_limit_until_the_last_ends():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() == {1}
        assert blas_threads() == {2}


def test_one_digest_from_python_and_the_command_whatever_the_threads(tmp_path):
    with threadpool_limits(4, "blas"):
        digest = ponemu.run_scenario("one-onu")["trace_digest"]
    options = ("--json", "--no-report", "--transport", "inprocess")
    for threads in ({}, {"OPENBLAS_NUM_THREADS": "2"}):
        run = python(tmp_path, "-m", "ponemu", "run", "one-onu", *options, **threads)
        assert json.loads(run.stdout)["trace_digest"] == digest


FORKING = """
import multiprocessing, ponemu

def run(transport):
    try:
        return ponemu.run_scenario("one-onu", {"duration_ms": 0.2}, transport=transport)["status"]
    except ponemu.InputError as error:
        return str(error)

for transport in ("grpc", "grpc", "inprocess"):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply(run, [transport]), flush=True)
    run(transport)
"""


def test_a_pool_forked_after_grpc_is_told_to_spawn(tmp_path):
    before, after, without_grpc = python(tmp_path, "-c", FORKING).stdout.splitlines()
    assert before == without_grpc
    assert before in ("passed", "failed")
    assert 'get_context("spawn")' in after


@pytest.mark.parametrize("name", [*(f"{name}.py" for name in PACKAGES), "onu/__init__.py"])
def test_a_users_file_that_hides_a_package_is_named(tmp_path, name):
    (tmp_path / "onu").mkdir()  # by itself, a folder hides nothing
    (tmp_path / name).write_text("import ponemu\nponemu.run_scenario('one-onu')\n")
    culprit = f"{tmp_path / name.removesuffix('/__init__.py')} hides ponemu's package"
    assert culprit in python(tmp_path, "-c", "from ponemu import open_network").stderr
    assert python(tmp_path, "-m", "ponemu", "scenarios").stderr.startswith(f"ponemu: {culprit}")
    if "/" not in name:
        assert culprit in python(tmp_path, name).stderr
