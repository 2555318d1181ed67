"""The examples, scripts and scenarios of a release's own files run on main."""

import re
import sys

import pytest
from ruamel.yaml import YAML

from tests.docs.examples import ROOT, blocks_in, blocks_of, pages_of, run, run_blocks
from tests.release.comparing import leaves
from tests.release.installing import MAIN, RELEASES, is_in_history

pytestmark = pytest.mark.slow

CUT_MS = 1.5
LONG_COMMAND = r"(?m)^ponemu (?:reproduce .*|run [\w-]+(?:\s+(?:\\\n\s*)?--set \S+)* *(?:#.*)?)$"


def each_file(pattern, is_wanted=lambda name, text: True):
    """Runs a test for each release's files of these names. They are listed before any install."""
    cases = []
    for version, commit in RELEASES.items():
        if not is_in_history(commit):
            cases.append((version, "unknown"))  # the fixture says why
            continue
        for name in git("ls-tree", "-r", "--name-only", commit).splitlines():
            if re.fullmatch(pattern, name) and is_wanted(name, git("show", f"{commit}:{name}")):
                cases.append((version, name))
    return pytest.mark.parametrize(("release", "name"), cases, indirect=["release"])


def git(*words):
    return run(["git", *words], ROOT).stdout


def has_examples_that_ours_lacks(name, text):
    """Otherwise tests/docs runs them all on main, in the same order."""
    ours = iter(blocks_of(ROOT / name) if (ROOT / name).exists() else [])
    return not all(block in ours for block in blocks_in(text))


def without_repeated_long_commands(code):
    """Leaves out the studies and bundled runs that tests/docs runs, if no later line needs them."""
    ours = [code for page in pages_of(ROOT) for _, code in blocks_of(page)]
    repeated = {command for code in ours for command in re.findall(LONG_COMMAND, code)}
    return re.sub(LONG_COMMAND, lambda found: "" if found[0] in repeated else found[0], code)


@each_file(r"README\.md|docs/.*\.md", has_examples_that_ours_lacks)
def test_the_examples_of_a_page_run(release, name, tmp_path):
    blocks = blocks_of(release.tree / name)
    blocks = [(language, without_repeated_long_commands(code)) for language, code in blocks]
    run_blocks(blocks, release.tree, tmp_path)


@each_file(r"scenarios/.*\.py")
def test_a_script_runs(release, name, tmp_path):
    run([sys.executable, release.tree / name], tmp_path)


@each_file(r"scenarios/.*\.yaml")
def test_a_scenario_means_the_same_and_its_start_runs(release, name, tmp_path):
    file = release.tree / name
    then, now = (
        YAML(typ="safe").load(who.ponemu("check", file, "--resolved", folder=tmp_path).stdout)
        for who in (release, MAIN)
    )
    assert not dict(leaves(then).items() - leaves(now).items())
    cut = ("--set", f"duration_ms={CUT_MS}", "--set", "expect=[]", "--set", "measure_from_ms=0")
    result = MAIN.json("run", file, *cut, "--transport=inprocess", "--no-report", folder=tmp_path)
    assert (result["status"], result["faults"]) == ("passed", [])
    assert [*result["onus"]] == [onu["name"] for onu in then["onus"]]
    assert any(onu["attempts"] or onu["onu_id"] is not None for onu in result["onus"].values())


def test_the_bundled_scenarios_keep_their_names(release, tmp_path):
    MAIN.ponemu("scenarios", "--copy", "copies", folder=tmp_path)
    then = {path.name for path in release.tree.glob("scenarios/*.yaml")}
    assert then
    assert then <= {path.name for path in (tmp_path / "copies").iterdir()}


RUN_STUDY = """
import runpy, sys, numpy as np
study, results = runpy.run_path(sys.argv[1])["STUDY"], {}
for index, point in enumerate(study.plan(True)):
    results.setdefault(point, []).append(study.measure(point, np.random.default_rng(index)))
print([(row.setting, row.ours.value, row.ours.interval) for row in study.tabulate(results)])
"""


@each_file(r"tests/.*/studies/example\.py")
def test_the_example_study_gives_the_same_rows(release, name, tmp_path):
    then, now = (
        who.python("-c", RUN_STUDY, release.tree / name, folder=tmp_path).stdout
        for who in (release, MAIN)
    )
    assert now == then != "[]\n"
