"""Returns free memory to the kernel, which keeps each of hundreds of ONU processes small."""

import ctypes
import resource
from collections.abc import Sequence

from phy.node import Action, Input, Node

KEPT_BYTES = 2**22


class MallocTrimmer:
    """Wraps a node, and calls `malloc_trim` whenever the process has taken much new memory.

    By itself glibc returns only the top of its heap, which one small, long-lived array can pin. The
    count of page faults tells how much memory has been taken.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        self._trimmed_at_faults = 0

    def step(self, now_ps: int, inputs: Sequence[Input]) -> list[Action]:
        """Step the node, and trim the heap if over KEPT_BYTES were taken since the last trim."""
        actions = self._node.step(now_ps, inputs)
        faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        if self._trim and (faults - self._trimmed_at_faults) * resource.getpagesize() > KEPT_BYTES:
            self._trim(0)
            self._trimmed_at_faults = faults
        return actions
