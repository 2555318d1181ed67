"""Imports everything once, and forks a process for each node, so that they share its memory.

It reads a JSON line for each node to start, and writes one for each start and each end. When its
input closes, as it does however the plant ends, it kills the nodes and exits. Unlike the standard
library's, it neither imports the user's main script again nor leaves a process behind.
"""

import asyncio
import gc
import json
import math
import os
import select
import signal
import sys
import traceback
from contextlib import suppress
from typing import Any, NoReturn

from onu.config import OnuConfig
from onu.node import Onu
from ponemu.errors import DEBUG_VARIABLE, PonemuError
from ponemu.rpc.client import serve_node
from ponemu.rpc.endpoint import Endpoint
from ponemu.run.processes.malloc_trimmer import MallocTrimmer
from ponemu.run.processes.tuning import describe_exit, keep_freed_memory, name_process
from ponemu.scenario.names import OLT

REAP_INTERVAL_S = 0.2


class _TrimmedOnu(MallocTrimmer):
    fidelities = Onu.fidelities

    def __init__(self, config: OnuConfig) -> None:
        super().__init__(Onu(config))


def main() -> None:
    """Serve requests until standard input closes, and then kill the remaining nodes."""
    name_process("forkserver")
    gc.freeze()  # or each child's collector would touch, and so copy, every shared page
    children: dict[int, str] = {}
    try:
        with suppress(BrokenPipeError):
            _serve(children)
    finally:
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)
    os._exit(0)  # the plant is waiting, and there is nothing to tidy


def _serve(children: dict[int, str]) -> None:
    unread = b""
    while True:
        if select.select([0], [], [], REAP_INTERVAL_S)[0]:
            if not (data := os.read(0, 2**16)):
                return
            *lines, unread = (unread + data).split(b"\n")
            for request in map(json.loads, lines):
                if not (pid := os.fork()):
                    _run_node(request)
                children[pid] = request["name"]
                _send_status({"name": request["name"], "pid": pid})
        while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            pid, ending = ended[0], describe_exit(os.waitstatus_to_exitcode(ended[1]))
            _send_status({"name": children.pop(pid), "pid": pid, "ending": ending})


def _send_status(status: dict[str, Any]) -> None:
    os.write(1, json.dumps(status).encode() + b"\n")


def _run_node(request: dict[str, Any]) -> NoReturn:
    status = 1
    try:
        os.close(0)
        os.open(os.devnull, os.O_RDONLY)
        os.dup2(2, 1)
        name = request["name"]
        name_process(name)
        keep_freed_memory(is_onu=name != OLT)
        plant = Endpoint(host=request["host"], port=request["port"], token=request["token"])
        factory = None if name == OLT else _TrimmedOnu
        # We end with the plant, so one that is silent is only suspended, and is waited for.
        asyncio.run(serve_node(name, plant, factory, attach_timeout_s=math.inf, keepalive=False))
        status = 0
    except BaseException as error:
        # The plant tells the user what became of a node; only the unforeseen is printed here.
        is_expected = isinstance(error, PonemuError | KeyboardInterrupt)
        if os.environ.get(DEBUG_VARIABLE):
            traceback.print_exc()
        elif not is_expected:
            print(f"ponemu: {request['name']}: {type(error).__name__}: {error}", file=sys.stderr)
        status = getattr(error, "exit_status", status)
    finally:
        os._exit(status)


if __name__ == "__main__":
    main()
