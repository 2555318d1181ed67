"""The verdicts of `ponemu conform`, a line each as they come."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import TextIO, get_args

from rich.console import Console
from rich.text import Text

from ponemu.conform.verdict import CaseOutcome, CaseVerdict, exit_status, printable

STYLES = {"passed": "green", "skipped": "dim", "blocked": "yellow"}
NAME_WIDTH = 22
OUTPUT_LINES_SHOWN = 5


class VerdictPrinter:
    """Prints the verdicts of a conformance suite."""

    def __init__(self, stream: TextIO) -> None:
        self._console = Console(file=stream, highlight=False, soft_wrap=True)

    def case(self, verdict: CaseVerdict) -> None:
        """Print one verdict, with the rule if it failed or the node's last output if it aborted."""
        outcome = Text(f"{verdict.outcome:9}", STYLES.get(verdict.outcome, "bold red"))
        name = f"{verdict.case:{NAME_WIDTH}}"
        self._console.print(Text.assemble(outcome, name, printable(verdict.detail)))
        if verdict.outcome == "failed":
            self._print_indented(f"The rule: {verdict.rule}")
        elif verdict.outcome == "aborted" and verdict.output:
            self._print_indented("\n".join(verdict.output.splitlines()[-OUTPUT_LINES_SHOWN:]))

    def total(self, subject: str, verdicts: Sequence[CaseVerdict]) -> None:
        """Print the suite's last line, with the count of each outcome."""
        counts = Counter(verdict.outcome for verdict in verdicts)
        tally = ", ".join(f"{counts[one]} {one}" for one in get_args(CaseOutcome) if counts[one])
        status = ("failed", "bold red") if exit_status(verdicts) else ("passed", "bold green")
        self._console.print(Text.assemble("\n", status, f": {subject}: {tally}"))

    def _print_indented(self, text: str) -> None:
        self._console.print(Text(textwrap.indent(printable(text), " " * 9), "dim"))
