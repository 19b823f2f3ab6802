"""The user's pick signal: the output that holds the feeder and the camera still for the arm."""

from __future__ import annotations

import inspect
from collections.abc import Callable

from .._core.callbacks import checked, require_done
from .interruptions import Uninterrupted

#: Sets the digital output that holds the feeder and the camera still: True is 24 V.
PickSignal = Callable[[bool], object]


class PickOutput:
    """The user's `pick_signal`, with its results checked.

    A switch that has begun is waited for. One that was abandoned could take effect at any later
    time, and lower the signal in the middle of another pick.
    """

    def __init__(self, pick_signal: PickSignal) -> None:
        self._set = checked("pick_signal", pick_signal)
        self._read: Callable[[], object] | None = None
        # A mock, or a proxy for a remote object, claims to have a method of every name.
        look_up = inspect.getattr_static if hasattr(pick_signal, "no_such_method") else getattr
        if callable(look_up(pick_signal, "read", None)):
            self._read = checked("pick_signal.read", pick_signal.read)  # type: ignore[attr-defined]

    def set_high(self) -> None:
        """Hold the feeder still, or raise."""
        with Uninterrupted():
            require_done("pick_signal(True)", self._set(True))

    def set_low(self) -> None:
        """Let the feeder go. A result of False is no failure here: it may be the new level."""
        with Uninterrupted():
            if result := self._set(False):
                require_done("pick_signal(False)", result)

    def objection(self) -> str:
        """Return why the output does not show that the arm is out, or "" if there is no reason."""
        if self._read is None:
            return ""
        level = self._read()
        if level == 0:
            return ""
        return "the pick signal is high" if level == 1 else f"pick_signal.read() gave {level!r}"
