"""The conformance suites for an ONU and for an OLT."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from ponemu.conform.bench import Role
from ponemu.conform.case import Case
from ponemu.conform.cases import both_ends, olt, onu, onu_joining
from ponemu.errors import InputError
from ponemu.scenario.names import suggestion

SUITES: dict[Role, tuple[Case, ...]] = {
    "onu": (*both_ends.CASES, *onu.CASES, *onu_joining.CASES),
    "olt": (*both_ends.CASES, *olt.CASES),
}


def chosen_cases(role: Role, patterns: Sequence[str] = ()) -> list[Case]:
    """Return the cases that match any of the patterns, in the suite's order, or all if none."""
    names = [case.name for case in SUITES[role]]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise InputError(
                f"no {role.upper()} case is named {pattern!r}{suggestion(pattern, names)}"
            )
    return [
        case
        for case in SUITES[role]
        if any(fnmatchcase(case.name, pattern) for pattern in patterns or ["*"])
    ]
