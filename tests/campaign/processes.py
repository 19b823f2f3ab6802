"""Other programs on this computer. Each is a function of `programs.py` in a process of its own."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from . import guards

#: Whether a program can be sent a signal that it may handle, and be given a disk that is full.
IS_POSIX = sys.platform != "win32"

_PATIENCE = 60.0  # Seconds for a program to start, to say something, or to end.

# A process that is forked from a clean server starts in milliseconds, and has none of our threads.
_context: Any = multiprocessing.get_context("forkserver" if IS_POSIX else "spawn")
if IS_POSIX:
    _context.set_forkserver_preload([__name__, f"{__package__}.programs"])


class Program:
    """Runs `function(pipe, *arguments)`. Leaving the `with` block kills it, if it still runs."""

    def __init__(self, function: Callable[..., None], *arguments: object) -> None:
        self._pipe, theirs = _context.Pipe()
        start = (theirs, list(guards.taken_out), function, arguments)
        self._process = _context.Process(target=_main, args=start, daemon=True)
        self._process.start()
        theirs.close()

    def __enter__(self) -> Program:
        self.hear()  # It has started.
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._process.close()
        self._pipe.close()

    def hear(self) -> Any:
        """Return the next thing that the program has sent, or None once it has ended."""
        if not self._pipe.poll(_PATIENCE):
            raise TimeoutError("The other program hangs.")
        try:
            return self._pipe.recv()
        except (EOFError, OSError):
            return None

    def tell(self, message: object = "go") -> None:
        self._pipe.send(message)

    def send_signal(self, number: int) -> None:
        os.kill(self._process.pid, number)

    def kill(self) -> None:
        self._process.kill()
        self._process.join()

    def wait(self) -> int | None:
        """Return the exit status, which is negative for a signal, or None if it does not end."""
        self._process.join(_PATIENCE)
        status: int | None = self._process.exitcode
        return status


def _main(
    pipe: Connection, without: list[str], function: Callable[..., None], arguments: tuple[object]
) -> None:
    logging.disable()
    if IS_POSIX:  # The campaign itself may have been started with these ignored.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
    with guards.without(without):
        pipe.send("started")
        function(pipe, *arguments)
