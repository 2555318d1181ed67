"""Every example in the README and the docs runs, page by page in an empty folder.

A `python` or `yaml` block that begins with `# NAME` is saved under that name for later blocks.
A `console` block's commands follow `$ `. A `text` block is not run.
"""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PATIENCE_S = 900


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(sh|console|python|yaml)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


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


def run(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    log = folder / "output.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | {"PATH": path},
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        assert process.wait(PATIENCE_S) == 0, f"{command[-1]}\n{log.read_text(errors='replace')}"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name
)
def test_the_examples_of_a_page_run(page, tmp_path):
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests" / "data").symlink_to(ROOT / "tests" / "data")
    for number, (language, code) in enumerate(blocks_of(page)):
        if script := shell_script(language, code, tmp_path, number):
            run(["bash", "-euo", "pipefail", "-c", script], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("scenarios/*.py")), ids=lambda path: path.name)
def test_an_example_script_runs(script, tmp_path):
    run([sys.executable, script], tmp_path)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        assert not anchor or anchor in anchors_of(path), target
