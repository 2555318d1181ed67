"""The ways in which a conformance case can end, and the verdict that records it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ponemu.errors import RunAbortedError

CaseOutcome: TypeAlias = Literal["passed", "failed", "blocked", "aborted", "skipped"]


class CaseFailedError(Exception):
    """The node broke the rule that the case is about."""


class CaseBlockedError(Exception):
    """The node did not get far enough for the case's own rule to be tried."""


class CaseSkippedError(Exception):
    """The node does not offer what the case is about."""


def require(holds: object, problem: str) -> None:
    """Fail the case with this message unless the condition holds."""
    if not holds:
        raise CaseFailedError(problem)


@dataclass(frozen=True)
class CaseVerdict:
    """The outcome of one case, with what a user needs to understand it."""

    case: str
    outcome: CaseOutcome
    detail: str
    """What was measured, or what went wrong."""
    rule: str = ""
    wall_s: float = 0.0
    events: str = ""
    """The last protocol events."""
    output: str = ""
    """The end of what the node's process wrote."""


def exit_status(verdicts: Sequence[CaseVerdict]) -> int:
    """Return the suite's exit status, which is the highest that any verdict calls for."""
    outcomes = {verdict.outcome for verdict in verdicts}
    if "aborted" in outcomes:
        return RunAbortedError.exit_status
    return 1 if outcomes & {"failed", "blocked"} else 0


def printable(text: str) -> str:
    """Replace with "?" the characters that could steer a terminal, or that XML cannot hold."""
    return "".join(one if one.isprintable() or one in "\n\t" else "?" for one in text)
