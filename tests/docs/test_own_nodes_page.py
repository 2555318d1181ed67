import re
from importlib import import_module
from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs" / "own-nodes.md").read_text(encoding="utf-8")
PROMISED = {
    (module, name)
    for module, names in re.findall(r"^\| `(phy\.\w+)` \| (.*?) \|", PAGE, re.MULTILINE)
    for name in re.findall(r"`(\w+)`", names)
}


def test_every_promised_name_exists():
    assert ("phy.node", "Transmit") in PROMISED
    assert [one for one in PROMISED if not hasattr(import_module(one[0]), one[1])] == []


def test_the_examples_use_only_promised_names():
    imports = re.findall(r"^from ((?:phy|mac|olt|onu|odn)\S*) import (.*)", PAGE, re.MULTILINE)
    used = {(module, name) for module, names in imports for name in names.split(", ")}
    assert used
    assert used <= PROMISED
