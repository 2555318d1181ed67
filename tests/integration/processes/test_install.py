"""The package as users get it: built from the sources, installed, and run from elsewhere."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation")


def wheel(folder):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def repository(_):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a clone")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", [wheel, repository])
def test_an_installed_package_runs_the_demo_from_another_folder(tmp_path, source):
    site, elsewhere = tmp_path / "site", tmp_path / "elsewhere"
    elsewhere.mkdir()
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, source(tmp_path)], check=True)
    done = subprocess.run(
        [site / "bin" / "ponemu", "run", "demo", "--json"],
        cwd=elsewhere,
        env=os.environ | {"PYTHONPATH": str(site)},
        stdout=subprocess.PIPE,
        check=True,
    )
    assert json.loads(done.stdout)["status"] == "passed"
    assert list(elsewhere.glob("runs/demo-*/result.json"))
    # These, and not the clone that is installed for development, are what ran.
    for package in ("phy", "mac", "olt", "onu", "odn", "ponemu"):
        assert (site / package / "__init__.py").is_file()
    assert (site / "ponemu" / "bundled" / "demo.yaml").is_file()
