import re

from typer.main import get_command
from typer.testing import CliRunner

from ponemu.cli.app import build_app


def test_the_help_lists_every_command_once_and_whole_with_run_first():
    text = CliRunner().invoke(build_app(), ["--help"]).stdout
    listed = re.findall(r"^  (\w+)  ", text, re.MULTILINE)
    assert (listed[0], sorted(listed)) == ("run", sorted(get_command(build_app()).commands))
    assert "...\n" not in text.partition("Options:")[2]
