import subprocess
import sys

FAILING = """
import pytest

@pytest.mark.asyncio
async def test_too_hasty(network):
    await network.add_onu("north")
    await network.advance(0.4)
    assert network.onu("north")["state"] == "operation"
"""


def test_a_failing_test_in_another_project_shows_the_last_protocol_events(tmp_path):
    (tmp_path / "test_theirs.py").write_text(FAILING)
    command = [sys.executable, "-m", "pytest", "--strict-markers"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 1
    events = run.stdout.split("ponemu: the last protocol events, up to 0.400 ms")[1]
    assert "north: registration_sent" in events
    assert "message=Registration_Response" in events


DARK = """
import pytest

def dark(strict):
    return pytest.mark.ponemu({"strict": strict, "onus": [{"name": "a", "extra_loss_db": 40}]})

@pytest.mark.asyncio
@pytest.mark.parametrize("_", [pytest.param(n, marks=dark(bool(n))) for n in range(2)])
async def test_dark(network, _):
    await network.advance(0.2)
"""


def test_warnings_stand_in_the_summary_and_fail_only_a_strict_network(tmp_path):
    (tmp_path / "test_theirs.py").write_text(DARK)
    command = [sys.executable, "-m", "pytest", "-W", "error"]
    command += ["-o", "asyncio_default_fixture_loop_scope=function"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "NetworkWarning: a never reached operation: it is too dark" in run.stdout
    assert "ERROR test_theirs.py::test_dark[1]" in run.stdout
    assert "2 passed, 1 warning, 1 error" in run.stdout


JOINING = """
import pytest

@pytest.mark.asyncio
@pytest.mark.ponemu({"olt": {"reach_km": [0, 2]}, "onus": [{"name": "a"}]})
async def test_given(network):
    await network.wait_for_state("a")

@pytest.mark.asyncio
async def test_added(network):
    await network.add_onu("a")
"""


def test_a_fixture_on_another_event_loop_fails_at_once_with_the_cause(tmp_path):
    (tmp_path / "test_theirs.py").write_text(JOINING)
    command = [sys.executable, "-m", "pytest", "--ponemu-transport", "grpc", "--tb=line"]
    command += ["-o", "asyncio_default_fixture_loop_scope=session"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert "2 failed" in run.stdout
    assert run.stdout.count("InputError: this network was opened on another event loop") >= 2


FIDELITIES = """
import pytest

@pytest.mark.asyncio
async def test_chosen(network):
    assert network.result()["fidelity"] == "abstract"

@pytest.mark.asyncio
@pytest.mark.ponemu(fidelity="samples")
async def test_marked(network):
    assert network.result()["fidelity"] == "samples"
"""


def test_the_option_sets_the_fidelity_unless_a_marker_does(tmp_path):
    (tmp_path / "test_theirs.py").write_text(FIDELITIES)
    command = [sys.executable, "-m", "pytest", "--ponemu-fidelity", "abstract"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "2 passed" in run.stdout


PLAIN = """
import pytest

@pytest.mark.ponemu({"olt": {"reach_km": [0, 1]}, "onus": [{"name": "north"}, {"name": "south"}]})
def test_plain(sync_network):
    sync_network.inject("tamper", "south", message="Assign_ONU-ID", effect="drop", count=99)
    sync_network.wait_for_state("north")
    assert sync_network.onu("south")["state"] == "operation"
"""


def test_a_plain_test_that_fails_shows_the_last_messages_of_its_onu(tmp_path):
    (tmp_path / "test_theirs.py").write_text(PLAIN)
    command = [sys.executable, "-m", "pytest", "-p", "no:asyncio", "--ponemu-fidelity", "abstract"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    messages = run.stdout.split("ponemu: the last messages of south")[1]
    assert "olt -> south: Assign_ONU-ID" in messages
    assert "[tamper: drop] [not read]" in messages
    assert "last messages of north" not in run.stdout
