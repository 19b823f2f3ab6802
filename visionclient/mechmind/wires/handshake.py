"""What the register map and the process image share: a device that is polled, and may be late.

An answer does not name its command here, and stays in place until the next one is written. The
handshake tells this command's answer from all others. docs/handshake.md describes it.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from enum import Enum, auto
from time import monotonic

from ..._core.call import Call
from ...errors import HeartbeatLost, ProtocolError
from ...link.base import Link
from ..commands import NOTIFY, PARTLY_PLANNED, STATUS, SUCCESS, TRIGGER
from ..statuses import is_plain_refusal
from ..versions import Version
from .base import Reply, Request, Wire
from .heartbeat import Heartbeat
from .page_ends import PageEnds

NOT_READY = 1001
#: What 901 answers when the device is ready, and when it is not.
STATUS_ANSWERS = (*SUCCESS[STATUS], NOT_READY)
#: Seconds in which a device that has acknowledged answers a command that takes no work.
DWELL = 0.25

_HEARTBEAT_WAIT = 2.5  # Seconds. The heartbeat changes every second.


class State(Enum):
    """What the client knows about the last command that the device was given."""

    #: The last command was not ours, and nothing shows that it is still at work.
    NEW = auto()
    #: Our last command has had its answer. No other answer can come.
    IDLE = auto()
    #: The trigger has gone out, and no acknowledge has been seen. The device may still take it.
    TRIGGERED = auto()
    #: The device has acknowledged our command, so its answer is sure to come.
    WORKING = auto()
    #: Another program has given the device a command, and the answer may still come.
    FOREIGN = auto()
    #: The status that shows is not known to be the whole answer to the last command.
    UNSURE = auto()


class Event(Enum):
    """What can change that knowledge."""

    #: We raise the trigger for the caller's command.
    COMMAND = auto()
    #: We raise it for a 901 or 999 that the handshake itself needs.
    OWN_COMMAND = auto()
    ACKNOWLEDGE = auto()
    #: A status has come since the acknowledge.
    STATUS_CAME = auto()
    #: That status fits the command, and all its data have been read.
    ANSWERED = auto()
    #: We stop waiting for an answer, or find signs of a command that we know nothing about.
    DOUBT = auto()
    #: The registers or signals show that another program's command is at work.
    OTHER_AT_WORK = auto()
    #: They show that another program has had its answer.
    OTHER_DONE = auto()


#: For each state: the events that can happen in it, and the state that follows.
TRANSITIONS = {
    State.NEW: {
        Event.COMMAND: State.TRIGGERED,
        Event.OWN_COMMAND: State.TRIGGERED,
        Event.DOUBT: State.UNSURE,
        Event.OTHER_AT_WORK: State.FOREIGN,
        Event.OTHER_DONE: State.NEW,
    },
    State.IDLE: {
        Event.COMMAND: State.TRIGGERED,
        Event.OWN_COMMAND: State.TRIGGERED,
        Event.DOUBT: State.UNSURE,
        Event.OTHER_AT_WORK: State.FOREIGN,
        Event.OTHER_DONE: State.NEW,
    },
    State.TRIGGERED: {
        Event.ACKNOWLEDGE: State.WORKING,
        Event.DOUBT: State.UNSURE,
        Event.OTHER_AT_WORK: State.FOREIGN,
    },
    State.WORKING: {
        Event.STATUS_CAME: State.UNSURE,
        Event.DOUBT: State.UNSURE,
        Event.OTHER_AT_WORK: State.FOREIGN,
    },
    State.FOREIGN: {
        Event.DOUBT: State.UNSURE,
        Event.OTHER_AT_WORK: State.FOREIGN,
    },
    State.UNSURE: {
        Event.OWN_COMMAND: State.TRIGGERED,
        Event.ANSWERED: State.IDLE,
        Event.DOUBT: State.UNSURE,
        Event.OTHER_AT_WORK: State.FOREIGN,
    },
}


class Handshake:
    """Holds the state. A failure leaves it as it is."""

    def __init__(self, state: State = State.NEW) -> None:
        self._state = state

    @property
    def state(self) -> State:
        """What is known now."""
        return self._state

    @property
    def is_settled(self) -> bool:
        """Whether a command may follow at once. In the other states, the wire catches up first."""
        return Event.COMMAND in TRANSITIONS[self._state]

    def note(self, event: Event) -> None:
        """Go to the next state. An event that the table lacks is a bug, and raises RuntimeError."""
        if event not in TRANSITIONS[self._state]:
            raise RuntimeError(
                f"The handshake does not allow {event.name} in the state {self._state.name}."
            )
        self._state = TRANSITIONS[self._state][event]


def is_refusal(status: int) -> bool:
    """Tell whether `status` is an error that comes only in answer to a command."""
    return is_plain_refusal(status) or status == PARTLY_PLANNED


def answers_status(status: int, stays: bool) -> bool:
    """Tell whether `status` is the answer to a 901 that was sent to catch up.

    Any other status is a late answer, which ours follows. But any refusal may be 901's way to say
    "not ready", so one that `stays`, with nothing after it, will do.
    """
    return status in STATUS_ANSWERS or (stays and is_refusal(status))


class HandshakeWire(Wire):
    """Runs one command at a time, and knows from their order whose answer a status is.

    If an earlier answer may still come, the wire catches up before the next command: it waits for
    that answer, and then runs 901. The device works in order, so after 901's answer none is left.
    """

    link: Link
    #: The options that say where the vision system's data lie, for messages.
    place_options: str

    def __init__(self, version: Version) -> None:
        super().__init__(version)
        self.handshake = Handshake()
        self.page_ends = PageEnds(version)
        self.heartbeat = Heartbeat()
        self._has_seen_heartbeat = False
        self._last_beat: int | None = None

    def begin(self, call: Call) -> None:
        self.await_heartbeat(call)
        self.heartbeat = Heartbeat()
        self.page_ends.forget_pages()

    def assume_in_step(self) -> None:
        self.handshake = Handshake(State.IDLE)

    def exchange(self, request: Request, call: Call) -> Reply:
        command = request.command
        self.heartbeat = Heartbeat()  # The time since the last command is no standstill.
        if command == NOTIFY:
            self.look(call)
            return Reply(0, 0)
        if not self.handshake.is_settled:
            self.catch_up(call)
        if command == TRIGGER or self.projects[request.source].ticket is None:
            self.page_ends.forget_count(request.source)  # It may be an older trigger's.
        reply = self.run(request, call)
        if reply.status < 0:
            raise ProtocolError(
                f"Command {command} was answered with {reply.status}, which is no status. Check "
                "the address of the data, and that nothing else writes there."
            )
        self.page_ends.note_reply(request, reply)
        # Any other status came unasked, or is an earlier command's: ours may be yet to come.
        if reply.status in SUCCESS[command] or is_refusal(reply.status):
            self.handshake.note(Event.ANSWERED)
        return reply

    def await_heartbeat(self, call: Call) -> None:
        """Only read, until the data on this connection have shown that they are the ones meant.

        At a wrong address lie a machine's own data, which our first write would destroy. A right
        address can become a wrong one, as when the PLC gets a new program. So a later connection
        waits for the heartbeat too, unless it finds what our own commands have left there.
        """
        began = monotonic()
        wait = min(_HEARTBEAT_WAIT, 0.9 * (call.deadline - began))
        for _ in call.polling(began + wait, self.poll_interval):
            before = self._last_beat
            self._last_beat, is_familiar = self.read_heartbeat(call)
            has_changed = before is not None and self.is_heartbeat(before, self._last_beat)
            if has_changed or (is_familiar and self._has_seen_heartbeat):
                break
        else:
            # A replay may begin at a later connection, on which no heartbeat was recorded.
            if call.heartbeat_stopped(by_the_clock=True):
                raise self._no_heartbeat(wait)
        self._has_seen_heartbeat = True
        self._last_beat = None  # A change from one connection to the next shows nothing.

    def _no_heartbeat(self, waited: float) -> HeartbeatLost:
        advice = f"Check that the vision system is running, and check {self.place_options}."
        if waited < _HEARTBEAT_WAIT:
            advice += " A heartbeat takes a second, so timeout= may also be too short."
        return HeartbeatLost(
            f"The heartbeat at {self.link.name} does not change, so these may not be the "
            f"vision system's data. Nothing was written. {advice}"
        )

    @abstractmethod
    def read_heartbeat(self, call: Call) -> tuple[int, bool]:
        """Return the heartbeat's byte or word, and whether a command of ours has left its trace."""

    @abstractmethod
    def is_heartbeat(self, before: int, now: int) -> bool:
        """Tell whether that value has changed as a heartbeat does, and not as other data do."""

    @abstractmethod
    def look(self, call: Call) -> object:
        """Read the device's signals once, and take a notification if one is there."""

    @abstractmethod
    def catch_up(self, call: Call) -> None:
        """Return in the state IDLE, once no earlier command can answer any more."""

    @abstractmethod
    def run(self, request: Request, call: Call) -> Reply:
        """Run one command, set `call.sent` as its trigger goes out, and return in UNSURE."""

    def note_heartbeat(self, level: int) -> None:
        """Take the heartbeat's level from a poll."""
        may_have_restarted = self.heartbeat.note(level)
        if may_have_restarted:
            self.note_break()
            self.page_ends.forget_pages()

    def waiting(self, call: Call, what: str) -> Iterator[None]:
        """Yield for each poll, fast at first, and raise in the end that `what` did not come."""
        yield from call.polling(call.deadline, self.poll_interval, self.link.news)
        raise self.heartbeat.timed_out(what, self.link, call)
