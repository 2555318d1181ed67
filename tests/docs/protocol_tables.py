"""The parts of docs/protocol.md that are drawn from the code.

`python -m tests.docs.protocol_tables` brings the page up to date.
"""

import re
from pathlib import Path

from mac import fields
from mac.burst import BurstHeader
from mac.header import FrameParameters
from mac.messages import MESSAGE_TYPES, PloamDirection
from olt.onus.states import SERVING_RULES
from onu.states import RULES

PAGE = Path(__file__).parents[2] / "docs" / "protocol.md"
ONU_RULES = [(states, (cause,), target) for states, cause, target in RULES]


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def state_diagram(rules):
    arrows = [
        f"    {state} --> {target}: {', '.join(causes)}"
        for states, causes, target in rules
        for state in states
        if len(states) <= 2 or target == "calibration"
    ]
    return "\n".join(["```mermaid", "stateDiagram-v2", *arrows, "```"])


def wide_transitions(rules):
    rows = [
        [", ".join(f"`{name}`" for name in names) for names in (states, causes, [target])]
        for states, causes, target in rules
        if len(states) > 2 and target != "calibration"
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
        "states": state_diagram(ONU_RULES),
        "wide transitions": wide_transitions(ONU_RULES),
        "serving states": state_diagram(SERVING_RULES),
        "wide serving transitions": wide_transitions(SERVING_RULES),
        "parameters": field_list(FrameParameters),
        "burst header": field_list(BurstHeader),
        "downstream messages": messages(PloamDirection.DOWNSTREAM),
        "upstream messages": messages(PloamDirection.UPSTREAM),
    }
    for name, part in parts.items():
        marked = f"<!-- {name} -->\n{part}\n<!-- end -->"
        text, count = re.subn(f"<!-- {name} -->.*?<!-- end -->", marked, text, flags=re.DOTALL)
        assert count == 1, f"the page has no place for its {name}"
    return text


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
