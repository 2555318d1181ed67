"""Tests that weigh memory to the kilobyte, which the caches and threads of earlier tests upset."""

import inspect
import subprocess
import sys
from pathlib import Path


def in_a_fresh_interpreter(test):
    call = f"{test.__name__}.body()"
    if inspect.iscoroutinefunction(test):
        call = f"asyncio.run({call})"
    code = f"import asyncio; from {test.__module__} import {test.__name__}; {call}"

    def run():
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], check=True)

    run.body = test
    return run
