"""The conformance suites for an ONU and for an OLT."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from ponemu.conform.bench import Role
from ponemu.conform.case import Case
from ponemu.conform.cases import both_ends, faults, olt, onu, onu_joining, user_data
from ponemu.errors import InputError
from ponemu.scenario.names import suggestion

_FOR_BOTH = (*both_ends.CASES, *faults.FOR_BOTH, *user_data.FOR_BOTH)

SUITES: dict[Role, tuple[Case, ...]] = {
    "onu": (*_FOR_BOTH, *onu.CASES, *faults.FOR_AN_ONU, *onu_joining.CASES),
    "olt": (*_FOR_BOTH, *olt.CASES, *faults.FOR_AN_OLT, *user_data.FOR_AN_OLT),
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
