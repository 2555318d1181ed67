"""The releases that main is held against, and how one is installed from the git history."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path

from tests.docs.examples import ROOT, run, started, this_environment

RELEASES = {
    "0.1.0": "dfec8ecc61585fec565e6909aa30e1e295028eba",
}
"""Each release's commit. A line here puts a release under all the tests of this folder."""


@dataclass(frozen=True)
class Installation:
    """A version of ponemu: its source tree, and the Python environment that runs it."""

    version: str
    tree: Path
    interpreter: Path

    @property
    def environment(self):
        if self.tree == ROOT:
            return this_environment()
        kept = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        path = os.pathsep.join([str(self.interpreter.parent), os.defpath])
        return kept | {"PATH": path, "PYTHONSAFEPATH": "1"}

    def python(self, *words, folder, statuses=(0,)):
        return run([self.interpreter, *map(str, words)], folder, self.environment, statuses)

    def ponemu(self, *words, folder, statuses=(0,)):
        return self.python("-m", "ponemu", *words, folder=folder, statuses=statuses)

    def json(self, *words, folder, statuses=(0,)):
        """What a command prints with --json."""
        return json.loads(self.ponemu(*words, "--json", folder=folder, statuses=statuses).stdout)

    def start(self, *words, folder):
        command = [self.interpreter, "-m", "ponemu", *map(str, words)]
        return started(command, folder, self.environment)


MAIN = Installation("main", ROOT, Path(sys.executable))


def installation_in(folder, version):
    return Installation(version, folder / "tree", folder / "venv/bin/python")


def is_in_history(commit):
    command = ["git", "cat-file", "-e", f"{commit}^{{commit}}"]
    return bool(shutil.which("git")) and not subprocess.run(command, cwd=ROOT).returncode


def install(version, folder):
    """Builds the release's wheel and installs it, with no use of the network."""
    release = installation_in(folder, version)
    release.tree.mkdir()
    run(["git", "archive", "--output", folder / "tree.tar", RELEASES[version]], ROOT)
    run(["tar", "-xf", folder / "tree.tar"], release.tree)
    MAIN.python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, folder=release.tree)
    venv.create(folder / "venv", symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", release.interpreter]
    options = ["--no-deps", "--no-index", "--disable-pip-version-check"]
    run([*pip, "install", *options, *folder.glob("*.whl")], folder, release.environment)
    link_third_party_packages(*(folder / "venv").glob("lib/*/site-packages"))


def link_third_party_packages(site_packages):
    """Shares what is installed here, but for main itself and the .pth files that lead to it."""
    own = {file.parts[0] for file in distribution("ponemu").files}
    for source in {Path(sysconfig.get_path(kind)).resolve() for kind in ("purelib", "platlib")}:
        for entry in source.iterdir():
            link = site_packages / entry.name
            if entry.name not in own and entry.suffix != ".pth" and not link.exists():
                link.symlink_to(entry)
