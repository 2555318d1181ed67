"""The fixtures that give each release, installed once for all of pytest's workers."""

import fcntl
import os
import shutil

import pytest

from tests.release.installing import RELEASES, install, installation_in, is_in_history


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """`made_once(name, fill)` returns a folder that `fill(folder)` has filled in some worker."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def make(name, fill):
        folder, done = base / name, base / f"{name}.done"
        with (base / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                fill(folder)
                done.touch()
        return folder

    return make


@pytest.fixture(scope="session", params=RELEASES)
def release(request, made_once):
    version = request.param
    if not is_in_history(RELEASES[version]):
        pytest.fail(
            f"release {version} (commit {RELEASES[version]}) is not in the git history. "
            "These tests need git and a whole clone: try `git fetch --unshallow`.",
            pytrace=False,
        )
    folder = made_once(f"release-{version}", lambda folder: install(version, folder))
    return installation_in(folder, version)
