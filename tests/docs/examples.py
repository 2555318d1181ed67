"""Runs the examples of a page of the docs, in order, in an empty folder.

A `python` or `yaml` block that begins with `# NAME` is saved under that name for later blocks.
A `console` block's commands follow `$ `. A `text` block is not run.
"""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).parents[2]
PATIENCE_S = 900


def pages_of(tree):
    return [tree / "README.md", *sorted((tree / "docs").glob("*.md"))]


def blocks_of(page):
    return blocks_in(page.read_text(encoding="utf-8"))


def blocks_in(text):
    return re.findall(r"^```(sh|console|python|yaml)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def shell_script(language, code, folder, number):
    if language == "sh":
        return code
    if language == "console":
        return "\n".join(line[2:] for line in code.splitlines() if line.startswith("$ "))
    named = re.match(r"# (\w+\.(?:py|yaml))\n", code)
    name = named[1] if named else f"example_{number}.{'py' if language == 'python' else 'yaml'}"
    (folder / name).write_text(code, encoding="utf-8")
    if language == "yaml":
        return f"ponemu check {name}"
    if "def test_" in code:
        return f"python -m pytest {name}"
    return "" if named else f"python {name}"


def this_environment():
    """The variables with which `python` and `ponemu` are those of this working tree."""
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    return os.environ | {"PATH": path}


@contextmanager
def started(command, folder, environment=None):
    """Yields a function that waits for the command, checks its status and returns its output."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment or this_environment(),
            stdout=output,
            stderr=errors,
            start_new_session=True,
        )

        def finish(statuses=(0,)):
            status = process.wait(PATIENCE_S)
            for file in (output, errors):
                file.seek(0)
            texts = [file.read().decode(errors="replace") for file in (output, errors)]
            assert status in statuses, "\n".join([f"status {status} from {command}", *texts])
            return subprocess.CompletedProcess(command, status, *texts)

        try:
            yield finish
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def run(command, folder, environment=None, statuses=(0,)):
    with started(command, folder, environment) as finish:
        return finish(statuses)


def run_blocks(blocks, tree, folder):
    """The blocks see the tests/data of their `tree`, and free ports in place of those written."""
    (folder / "tests").mkdir()
    (folder / "tests" / "data").symlink_to(tree / "tests" / "data")
    addresses = defaultdict(free_address)
    for number, (language, code) in enumerate(blocks):
        code = re.sub(r"127\.0\.0\.1:[1-9]\d+", lambda written: addresses[written[0]], code)
        if script := shell_script(language, code, folder, number):
            run(["bash", "-euo", "pipefail", "-c", script], folder)
