"""What the register map and the process image share: a device that is polled, and may be late.

docs/handshake.md has the diagram of the states.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from enum import Enum, auto

from ..._core.call import Call
from ..._core.journal import Journal
from ...link.base import Link
from ..commands import NOTIFY, STATUS, SUCCESS, TRIGGER
from ..versions import Version
from .base import Reply, Request, Wire
from .heartbeat import Heartbeat
from .page_ends import PageEnds
from .released import HandshakeSteps, steps_of

NOT_READY = 1001
NOT_ACKNOWLEDGED = 3007  # The device reports it unasked, when we have left a signal unanswered.
#: What 901 answers when the device is ready, and when it is not.
STATUS_ANSWERS = (*SUCCESS[STATUS], NOT_READY)
#: Seconds in which a device that has acknowledged answers a command that takes no work.
DWELL = 0.25

_SUCCESSES = frozenset(code for codes in SUCCESS.values() for code in codes)


class HandshakeState(Enum):
    """What the client knows about the last command that the device was given."""

    #: This client has triggered nothing yet, and sees no command of another program.
    NEW = auto()
    #: The last command has had its answer. No other answer can come.
    IDLE = auto()
    #: The trigger has gone out, and no acknowledge has been seen. The device may still take it.
    TRIGGERED = auto()
    #: The device has acknowledged our command, so its answer is sure to come.
    WORKING = auto()
    #: Another program has given the device a command, and the answer may still come.
    FOREIGN = auto()
    #: A status has come, but it is not known to be the whole answer to the last command.
    UNSURE = auto()

    @property
    def is_settled(self) -> bool:
        """Whether a command may follow at once. In the other states, the wire catches up first."""
        return self in (HandshakeState.NEW, HandshakeState.IDLE)


def is_success(status: int) -> bool:
    """Tell whether `status` is one with which some command succeeds."""
    return status in _SUCCESSES


def is_refusal(status: int) -> bool:
    """Tell whether `status` is an error that comes only in answer to a command."""
    return 1000 < status < 10000 and status not in _SUCCESSES and status != NOT_ACKNOWLEDGED


def answers_status(status: int, stays: bool) -> bool:
    """Tell whether `status` is the answer to a 901 that was sent to catch up.

    Any other status is a late answer, which ours follows. But any refusal may be 901's way to say
    "not ready", so one that `stays`, with nothing after it, will do.
    """
    return status in STATUS_ANSWERS or (stays and is_refusal(status))


class HandshakeWire(Wire):
    """Replies carry no command number here, so only their order says whose they are.

    If an earlier answer may still come, the wire catches up before the next command: it waits for
    that answer, and then runs 901. The device works in order, so after 901's answer none is left.
    """

    link: Link
    state = HandshakeState.NEW

    def __init__(self, version: Version, page_size: int | None, journal: Journal) -> None:
        super().__init__(version)
        self.page_ends = PageEnds(page_size, version, journal)
        self.heartbeat = Heartbeat()

    @property
    def steps(self) -> HandshakeSteps:
        """All steps, unless a trace of release 0.1.0 is being replayed."""
        return steps_of(self.link.journal)

    def begin(self, call: Call) -> None:
        self.heartbeat = Heartbeat()
        self.page_ends.forget_pages()

    def assume_in_step(self) -> None:
        self.state = HandshakeState.IDLE

    def exchange(self, request: Request, call: Call) -> Reply:
        command, fields = request.command, request.fields
        self.heartbeat = Heartbeat()
        if command == NOTIFY:
            self.look(call)
            return Reply(0, 0)
        if not self.state.is_settled:
            self.catch_up(call)
        if command == TRIGGER:
            self.page_ends.triggering(fields["project"], fields["count"])
        reply = self.run(request, call)
        succeeded = reply.status in SUCCESS[command]
        if command == TRIGGER and succeeded:
            self.page_ends.triggered(fields["project"], fields["count"])
        # Any other status came unasked, or is an earlier command's: ours may be yet to come.
        final = succeeded or is_refusal(reply.status)
        self.state = HandshakeState.IDLE if final else HandshakeState.UNSURE
        return reply._replace(final=final)

    @abstractmethod
    def look(self, call: Call) -> object:
        """Read the device's signals once, and take a notification if one is there."""

    @abstractmethod
    def catch_up(self, call: Call) -> None:
        """Return in the state IDLE, once no earlier command can answer any more."""

    @abstractmethod
    def run(self, request: Request, call: Call) -> Reply:
        """Run one command, and set `call.sent` as its trigger goes out."""

    def note_heartbeat(self, level: int) -> None:
        """Take the heartbeat's level from a poll."""
        if self.heartbeat.note(level) and self.steps.notices_restarts:
            self.note_break()
            self.page_ends.forget_pages()

    def waiting(self, call: Call, what: str) -> Iterator[None]:
        """Yield for each poll, fast at first, and raise in the end that `what` did not come."""
        yield from call.polling(call.deadline, self.poll_interval, self.link.news)
        raise self.heartbeat.timed_out(what, self.link, call)
