"""The parts of docs/protocol.md that are drawn from the code.

`python -m tests.docs.protocol_tables` brings the page up to date.
"""

import re
from pathlib import Path

from mac import fields
from mac.burst import BurstHeader
from mac.header import FrameParameters
from mac.messages import MESSAGE_TYPES, Direction
from onu.states import RULES

PAGE = Path(__file__).parents[2] / "docs" / "protocol.md"


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def state_diagram():
    arrows = [
        f"    {state} --> {target}: {cause}"
        for states, cause, target in RULES
        for state in states
        if len(states) <= 2
    ]
    return "\n".join(["```mermaid", "stateDiagram-v2", *arrows, "```"])


def wide_transitions():
    rows = [
        [", ".join(f"`{state}`" for state in states), f"`{cause}`", f"`{target}`"]
        for states, cause, target in RULES
        if len(states) > 2
    ]
    return table(["From", "Cause", "To"], rows)


def field_list(record_type):
    def describe(name, field):
        kind = "" if isinstance(field, fields.Unsigned) else f", {field}"
        return f"`{name}` ({field.octets}{kind})"

    return ", ".join(describe(*item) for item in fields.layout(record_type).items()) or "none"


def messages(direction):
    rows = [
        [f"{code:02X}", kind.title, field_list(kind), " ".join(kind.__doc__.split())]
        for (way, code), kind in sorted(MESSAGE_TYPES.items())
        if way is direction
    ]
    return table(["Type", "Message", "Fields (octets)", "Meaning"], rows)


def refreshed(text):
    parts = {
        "states": state_diagram(),
        "wide transitions": wide_transitions(),
        "parameters": field_list(FrameParameters),
        "preface": field_list(BurstHeader),
        "downstream messages": messages(Direction.DOWNSTREAM),
        "upstream messages": messages(Direction.UPSTREAM),
    }
    for name, part in parts.items():
        marked = f"<!-- {name} -->\n{part}\n<!-- end -->"
        text, count = re.subn(f"<!-- {name} -->.*?<!-- end -->", marked, text, flags=re.DOTALL)
        assert count == 1, f"the page has no place for its {name}"
    return text


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
