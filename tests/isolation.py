"""Tests that weigh memory to the kilobyte, which the caches and threads of earlier tests upset."""

import gc
import inspect
import subprocess
import sys
import tracemalloc
from pathlib import Path


def traced_bytes():
    """Without garbage, or the attribute names that CPython's type cache keeps at random."""
    gc.collect()
    (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
    return tracemalloc.get_traced_memory()[0]


def in_a_fresh_interpreter(test):
    call = f"{test.__name__}.body()"
    if inspect.iscoroutinefunction(test):
        call = f"asyncio.run({call})"
    code = f"import asyncio; from {test.__module__} import {test.__name__}; {call}"

    def run():
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], check=True)

    run.body = test
    return run
