"""Each environment runs its own code, or all else here would compare main with itself."""

import json
from pathlib import Path

import pytest

from tests.docs.examples import ROOT, run
from tests.release.installing import MAIN, RELEASES

pytestmark = pytest.mark.slow

PACKAGES = ("phy", "mac", "olt", "onu", "odn", "ponemu")
WHERE_MODULES_COME_FROM = f"""
import json, sys, ponemu
ponemu.run_scenario("one-onu", {{"duration_ms": 0.2}})
ours = [module for name, module in sys.modules.items() if name.split(".")[0] in {PACKAGES}]
print(json.dumps({{"files": [module.__file__ for module in ours], "path": sys.path}}))
"""


def test_a_release_runs_the_files_of_its_commit_even_from_within_main(release, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    found = json.loads(release.python("-c", WHERE_MODULES_COME_FROM, folder=ROOT).stdout)
    assert ROOT not in [(ROOT / entry).resolve() for entry in found["path"]]
    (site_packages,) = release.interpreter.parents[1].glob("lib/*/site-packages")
    names = [Path(file).resolve().relative_to(site_packages.resolve()) for file in found["files"]]
    assert {name.parts[0] for name in names} == set(PACKAGES)
    loaded = run(["git", "hash-object", *found["files"]], ROOT).stdout
    commit = RELEASES[release.version]
    assert loaded == run(["git", "rev-parse", *(f"{commit}:{name}" for name in names)], ROOT).stdout
    assert release.ponemu("--version", folder=ROOT).stdout == f"ponemu {release.version}\n"


def test_main_is_this_working_tree(tmp_path):
    found = json.loads(MAIN.python("-c", WHERE_MODULES_COME_FROM, folder=tmp_path).stdout)
    assert {Path(file).relative_to(ROOT).parts[0] for file in found["files"]} == set(PACKAGES)
