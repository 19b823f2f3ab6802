"""Ctrl-C, SIGTERM, SIGHUP and the end of the program: none of them leaves a feeder running."""

from __future__ import annotations

import atexit
import os
import signal
import threading
from collections.abc import Callable
from types import FrameType

from .._core.scope import shielded

_ENDING_SIGNALS = [signal.SIGTERM]
if hasattr(signal, "SIGHUP"):  # Windows has none.
    _ENDING_SIGNALS.append(signal.SIGHUP)

#: For each production of this program, the function that stops its feeder.
_stops: list[Callable[[], None]] = []
#: The blocks that want the ending signals to be caught.
_catchers: set[CatchingSignals] = set()
#: Set for good once such a signal has come.
_ending = threading.Event()


class Uninterrupted:
    """A block that runs to its end in spite of a cancellation, a `deadline()` or one Ctrl-C.

    Ctrl-C takes effect at the end of the block. A second one takes effect at once.
    """

    def __enter__(self) -> None:
        self._is_ctrl_c_due = False
        self._usual_handler = None
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and _in_main_thread():
            self._usual_handler = handler
            signal.signal(signal.SIGINT, self._hold_back)
        self._shield = shielded()
        self._shield.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._shield.__exit__(None, None, None)
        if self._usual_handler is None:
            return
        signal.signal(signal.SIGINT, self._usual_handler)
        if self._is_ctrl_c_due:
            self._usual_handler(signal.SIGINT, None)

    def _hold_back(self, number: int, frame: FrameType | None) -> None:
        if self._is_ctrl_c_due and self._usual_handler:
            self._is_ctrl_c_due = False
            self._usual_handler(number, frame)
        else:
            self._is_ctrl_c_due = True


class CatchingSignals:
    """A block in which SIGTERM and SIGHUP stop every feeder before they end the program.

    It does nothing outside the main thread, and leaves alone a signal that the program handles or
    ignores.
    """

    def __enter__(self) -> None:
        if not _in_main_thread():
            return
        _catchers.add(self)
        for number in _ENDING_SIGNALS:
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, _on_ending_signal)

    def __exit__(self, *details: object) -> None:
        _catchers.discard(self)
        if not _catchers and _in_main_thread():
            _restore_default_actions()


def stop_at_the_end(stop: Callable[[], None]) -> None:
    """Have `stop` called if the program ends. It must not raise, and must not wait for ever."""
    _stops.append(stop)


def forget(stop: Callable[[], None]) -> None:
    """Undo `stop_at_the_end`."""
    if stop in _stops:
        _stops.remove(stop)


def program_is_ending() -> bool:
    """Tell whether SIGTERM or SIGHUP has come. Then no pick signal falls, and no feeder starts."""
    return _ending.is_set()


def await_the_end() -> None:
    """If SIGTERM or SIGHUP has come, wait until it has ended the program."""
    if program_is_ending():
        threading.Event().wait()


def _on_ending_signal(number: int, frame: FrameType | None) -> None:
    """The main thread may be in the middle of a command, so another thread sends the stop."""
    _restore_default_actions()  # A second signal ends the program at once.
    _ending.set()
    threading.Thread(target=_end_program, args=(number,), name="visionclient-end").start()


def _end_program(number: int) -> None:
    try:
        stoppers = [threading.Thread(target=stop) for stop in _stops.copy()]
        for stopper in stoppers:  # All at once, since one camera may be silent.
            stopper.start()
        for stopper in stoppers:
            stopper.join()
    finally:
        signal.raise_signal(number)
        os._exit(128 + number)  # The first process of a container survives its own signal.


@atexit.register
def _stop_at_exit() -> None:
    """Python ends a daemon thread without leaving its `with` blocks."""
    for stop in _stops.copy():
        stop()


def _restore_default_actions() -> None:
    for number in _ENDING_SIGNALS:
        if signal.getsignal(number) is _on_ending_signal:
            signal.signal(number, signal.SIG_DFL)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
