"""Every example in the README and the docs runs, and every link leads somewhere."""

import re
import sys

import pytest

from tests.docs.examples import ROOT, blocks_of, pages_of, run, run_blocks

PAGES = pages_of(ROOT)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name
)
def test_the_examples_of_a_page_run(page, tmp_path):
    run_blocks(blocks_of(page), ROOT, tmp_path)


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
