"""What a replay gives a session, so that the trace and not the clock says when a wait ends."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, TypeVar

from .call import Call

if TYPE_CHECKING:
    from ..recording.trace import Event

R = TypeVar("R")
T = TypeVar("T")


class Pace(Protocol):
    """Is told all that a client does, and answers the questions that depend on the time."""

    #: Which sequences of requests the recorded client sent. See `Journal.sequence`.
    sequence: int

    def write(self, event: Event) -> None:
        """Take an event from the journal, in the thread in which it happened."""

    def attempt(
        self, name: object, exchange: Callable[[R, Call], T], call: Call
    ) -> tuple[Callable[[R, Call], T], Call]:
        """Return the exchange and the call with which to try the command `name` once."""

    def busy_retries(self, timeout: float) -> Callable[[], bool] | None:
        """Return what tells whether to try again after each `Busy`, or None to ask the clock."""

    def joins_midway(self) -> bool:
        """Tell whether the connection just made stands for one that had already run commands."""
