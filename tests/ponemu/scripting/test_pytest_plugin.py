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
