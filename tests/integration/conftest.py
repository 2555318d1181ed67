import pytest

from mac.config import FIDELITIES
from ponemu.scripting import running


@pytest.fixture(params=FIDELITIES)
def each_fidelity(request, monkeypatch):
    """Runs a test once in each fidelity, as if all its calls of `run_scenario` named that one."""
    real = running.with_fidelity
    monkeypatch.setattr(running, "with_fidelity", lambda keys, _: real(keys, request.param))
    return request.param
