import pytest

from tests.integration.processes.lab import Lab


@pytest.fixture
async def lab(tmp_path):
    lab = Lab(tmp_path)
    try:
        yield lab
    finally:
        await lab.close()
