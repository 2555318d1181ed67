"""The section of a scenario that says which captures a run saves."""

from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from ponemu.errors import InputError
from ponemu.scenario.fields import Between, LocatedErrors, Milliseconds, Name, Section
from ponemu.scenario.names import OLT

OLT_KINDS = ("window", "serial", "burst", "tfit", "quiet", "watch")
ONU_KINDS = ("header", "tfit", "payload")
SAMPLED_IN_BOTH = ("window", "serial", "tfit")
"""The kinds that the abstract fidelity samples too."""


class RecordSection(Section):
    """A rule that saves captures of one kind as SigMF, under recorded/ in the output folder."""

    node: Name
    """The node to record: olt, an ONU, a group, or * for every ONU."""
    kind: Literal["window", "serial", "burst", "tfit", "quiet", "watch", "header", "payload"]
    limit: Annotated[int, Between(1, 100_000)] = 4
    """The most captures to save for each node."""
    from_ms: Milliseconds = 0.0
    keep_empty: bool = False
    """Also save windows in which nothing was sent and nothing was found."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        who, kinds = ("the OLT", OLT_KINDS) if self.node == OLT else ("an ONU", ONU_KINDS)
        if self.kind not in kinds:
            message = f"{who} has no {self.kind!r} captures; choose from {', '.join(kinds)}"
            raise LocatedErrors({("kind",): message})
        return self


def parse_recording(text: str) -> dict[str, Any]:
    """Return the entry for a `--record NODE:KIND[:LIMIT]`. A node's name may hold colons."""
    parts = text.split(":")
    limit = {"limit": parts.pop()} if len(parts) > 2 and not parts[-1].strip().isalpha() else {}
    if len(parts) < 2:
        raise InputError(f"--record {text}: should be NODE:KIND[:LIMIT], like olt:window:2")
    return {"node": ":".join(parts[:-1]), "kind": parts[-1].strip().lower(), **limit}
