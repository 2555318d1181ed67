"""The network without `await`, for plain tests and notebooks.

It runs on an event loop in a thread of its own, so it works inside a running loop too.
"""

import asyncio
import functools
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager
from typing import Any

from ponemu.scripting import opening
from ponemu.scripting.network import Network


class _LoopThread:
    """An event loop in another thread, on which calls can be made and waited for."""

    def __init__(self) -> None:
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="ponemu", daemon=True)
        self._thread.start()

    def call(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        """Call a function there, and await its result if need be. Ctrl-C cancels it.

        Once the loop has ended, as in a callback that is on it already, it is called here.
        """
        if not self._thread.is_alive():
            result = function(*arguments, **options)
            return _finish(result) if inspect.iscoroutine(result) else result
        if threading.current_thread() is self._thread:
            if inspect.iscoroutinefunction(function):
                raise RuntimeError("a condition may read the network, but not make time go on")
            return function(*arguments, **options)

        async def run() -> Any:
            result = function(*arguments, **options)
            return await result if inspect.isawaitable(result) else result

        future = asyncio.run_coroutine_threadsafe(run(), self._loop)
        try:
            return future.result()
        finally:
            future.cancel()

    def close(self) -> None:
        """End the loop and its thread."""
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._stop.wait())


def _finish(coroutine: Any) -> Any:
    """A closed network's coroutines never wait: they raise, or return what has already come."""
    try:
        coroutine.send(None)
    except StopIteration as done:
        return done.value


class SyncNetwork:
    """Has each member of `Network`. A call returns when that member's `await` would."""

    def __init__(self, network: Network, thread: _LoopThread) -> None:
        self._network, self._thread = network, thread

    def __getattr__(self, name: str) -> Any:
        if not inspect.isfunction(getattr(Network, name)):
            return self._thread.call(getattr, self._network, name)
        method = getattr(self._network, name)

        @functools.wraps(method)
        def call(*arguments: Any, **options: Any) -> Any:
            return self._thread.call(method, *arguments, **options)

        return call

    def __dir__(self) -> list[str]:
        return [name for name in dir(Network) if not name.startswith("_")]


@contextmanager
def open_network(*arguments: Any, **options: Any) -> Iterator[SyncNetwork]:
    """Open a network for a plain `with` block. It takes what `ponemu.open_network` takes."""
    thread, stack = _LoopThread(), AsyncExitStack()
    try:
        opened = opening.open_network(*arguments, **options)
        yield SyncNetwork(thread.call(stack.enter_async_context, opened), thread)
    except BaseException as error:
        thread.call(stack.__aexit__, type(error), error, error.__traceback__)
        raise
    else:
        thread.call(stack.aclose)
    finally:
        thread.close()
