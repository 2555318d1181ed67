"""Writes verdicts as JUnit XML, which CI servers read."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ponemu.conform.verdict import CaseVerdict, printable
from ponemu.outputs import replaced_file

_TAGS = {"failed": "failure", "blocked": "failure", "aborted": "error", "skipped": "skipped"}


def write_junit(path: Path, suite_name: str, verdicts: Sequence[CaseVerdict]) -> None:
    """Write the verdicts as one test suite, replacing the file atomically."""
    counts = Counter(_TAGS.get(verdict.outcome) for verdict in verdicts)
    totals = {
        "name": suite_name,
        "tests": str(len(verdicts)),
        "failures": str(counts["failure"]),
        "errors": str(counts["error"]),
        "time": f"{sum(verdict.wall_s for verdict in verdicts):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, skipped=str(counts["skipped"]))
    for verdict in verdicts:
        time_s, detail = f"{verdict.wall_s:.3f}", printable(verdict.detail)
        case = SubElement(suite, "testcase", classname=suite_name, name=verdict.case, time=time_s)
        if tag := _TAGS.get(verdict.outcome):
            SubElement(case, tag, message=detail, type=verdict.outcome).text = verdict.rule
        SubElement(case, "system-out").text = printable(verdict.events) if tag else detail
        if verdict.output:
            SubElement(case, "system-err").text = printable(verdict.output)
    indent(root)
    with replaced_file(path) as file:
        file.write(tostring(root, "utf-8", xml_declaration=True) + b"\n")
