"""The one path that every command takes: the turn, the deadline, reconnecting and retrying."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from time import monotonic
from typing import Protocol, TypeVar, cast

from .._values import arguments
from ..errors import Busy, LinkError, LoginError, ProtocolError, StatusError, VisionError
from ..retry import Retry, resume
from . import forks, scope
from .call import Call, Pace, Waiter
from .detached import Detached
from .device_record import Device, DeviceRecord
from .journal import Journal
from .monitor import CommandKey, Workflow
from .turns import Turns

R = TypeVar("R")
T = TypeVar("T")


class Reconnectable(Protocol):
    """What the session needs of a link. `link.base.Link` explains each part."""

    name: str
    journal: Journal
    connected: bool
    exclusive: bool

    def connect(self, call: Call) -> None: ...
    def drop(self) -> None: ...
    def close(self) -> None: ...
    def lost(self, reason: object) -> LinkError: ...


class Conversation:
    """What a vendor's protocol tells the session about a connection."""

    link: Reconnectable

    def begin(self, call: Call) -> None:
        """Start afresh on a new connection: empty the buffers, log in."""

    def end(self) -> None:
        """Let go of a dropped connection before the next is made: end a thread that reads it."""

    def wind_down(self) -> None:
        """Give another thread's call, which `close` has ended, the time to make the cell safe."""

    def in_step(self) -> bool:
        """Tell, without waiting, whether an idle connection's next reply would be a fresh one."""
        return True

    def assume_in_step(self) -> None:
        """Owe nothing, as after a command that succeeded. A replay that starts midway says so."""

    def is_shared(self) -> bool:
        """Tell whether dropping the connection would end other work, such as a feeder's stream."""
        return False

    def needs_the_device(self, read_only: bool) -> bool:
        """Tell whether other clients on this computer must wait for a command or a workflow."""
        return not read_only

    def is_the_parents(self) -> bool:
        """Tell, in a forked child, whether the open client must be left to the parent process."""
        return self.link.exclusive or self.is_shared()


class Session:
    """Runs commands on a link, one at a time, by the rules in docs/errors.md."""

    def __init__(
        self, conversation: Conversation, timeout: float, retry: Retry, device: Device | None = None
    ) -> None:
        if not isinstance(retry, Retry):
            raise TypeError(f"retry must be a Retry, not {retry!r}")
        self.timeout = arguments.seconds("timeout", timeout)
        self.retry = retry
        self.link = conversation.link
        #: How many connections have been made, counting those whose login then failed.
        self.connections = 0
        self._conversation = conversation
        record = DeviceRecord(self.link.name, device, self.timeout)
        self._turns = Turns(self.link.name, record, self.timeout)
        self._monitor = self.link.journal.monitor
        self._command = CommandKey("open")  # The latest.
        self._pace: Pace | None = None
        self._detached: Detached[object] | None = None  # Until it is seen to have ended.
        self._is_open = False  # From the first attempt to connect until `close`.
        forks.watch(self)

    @property
    def waiter(self) -> Waiter:
        """The waiter for a wait that this thread begins now."""
        turns = self._turns
        return turns.waiter if turns.is_mine() else turns.next_waiter

    @property
    def record(self) -> DeviceRecord:
        """What this computer remembers of the device."""
        return self._turns.record

    @property
    def inherited(self) -> bool:
        """True in a forked child, if the client has stayed the parent's."""
        return self._turns.next_waiter.inherited

    @property
    def is_replay(self) -> bool:
        """Whether a trace stands in for the device, so that no real record may be touched."""
        return self._pace is not None

    def call(
        self,
        name: object,
        exchange: Callable[[R, Call], T],
        request: R,
        read_only: bool = False,
        timeout: float | None = None,
        renew: Callable[[], R] | None = None,
        project: int | None = None,
    ) -> T:
        """Return `exchange(request, call)`, run on a connection that is in step.

        A `StatusError` from `exchange` leaves the connection open. Anything else drops it.
        `renew` gives a fresh request for each attempt after the first.
        """
        timeout = timeout or self.timeout

        def attempt_again(call: Call) -> T:
            return self._attempt(name, exchange, renew() if renew else request, call)

        with self._take_turn(f"command {name}", read_only=read_only):
            self._await_detached(self.waiter)
            command = self._command = CommandKey(str(name), project)
            began = monotonic()
            call = Call(began + timeout, self.waiter)
            first: VisionError | None = None
            try:
                try:
                    result = self._attempt(name, exchange, request, call)
                except (LinkError, Busy) as error:
                    first = error
                if first:  # Outside `except`, or each later error would be chained to it.
                    result = self._call_again(
                        first, attempt_again, read_only, timeout, call.deadline
                    )
            except BaseException as error:
                self._monitor.command(command, monotonic() - began, error)
                raise
            self._monitor.command(command, monotonic() - began)
            return result

    def follow(self, pace: Pace, *, is_in_step: bool) -> None:
        """Let a replay decide all that otherwise depends on the clock.

        A client that `is_in_step` connects as one whose last command has succeeded. It does not
        take what that command has left on the device for another program's work.
        """
        if is_in_step:
            self._conversation.assume_in_step()
        self._pace = pace
        self._turns.record = DeviceRecord(self.link.name, None, self.timeout)
        self.link.journal.listeners.append(pace)

    def turn(self, name: str) -> AbstractContextManager[object]:
        """Take the turn for the workflow `name`. Each command in the block may reconnect."""
        return self._take_turn(f"{name}()")

    def sequence(self, name: str) -> AbstractContextManager[object]:
        """Take the turn for commands that build on each other, which keep to one connection.

        A link that breaks between two commands is an error, and is not reopened: a device that
        restarted has forgotten the first.
        """
        return self._take_turn(f"{name}()", sequence=True)

    def continue_workflow(self) -> None:
        """Say that this turn goes on with a workflow, so that no replay can start at it."""
        self._turns.begin_command()

    def without_waiting_for_programs(self) -> AbstractContextManager[object]:
        """Return a block whose commands wait for no other client. It is for a stop."""
        return scope.urgent()

    def workflow(
        self, name: str, *, project: int | None = None, part_id: str | None = None
    ) -> Workflow:
        """Return a block whose end is told to the subscribers. It takes no turn."""
        return Workflow(self._monitor, name, project, part_id)

    def start_over(self, steps: Callable[[], T], name: str) -> T:
        """Run a sequence that is safe to begin again, and do so if the link breaks within it."""
        is_inner = self._turns.in_sequence()
        with self.sequence(name):
            try:
                return steps()
            except LinkError as error:
                first = error
            began = first.outcome_unknown  # A failure to connect has had its own attempts.

            def again() -> T:
                nonlocal began
                if not is_inner:  # An outer sequence cannot start over.
                    self._turns.restart_sequence()
                try:
                    return steps()
                except LinkError as error:
                    began = error.outcome_unknown
                    raise

            return self._resume(first, again, lambda e: isinstance(e, LinkError) and began, 0.0)

    def pause(self, seconds: float) -> None:
        """Sleep between two commands, unless the call is cancelled meanwhile."""
        self.waiter.pause(seconds)

    def open(self) -> None:
        """Connect, if there is no connection that is in step."""
        self.call("open", lambda request, call: None, None, read_only=True)

    def close(self) -> None:
        """Close the link and end every waiting call. A later call connects again."""
        if self.inherited:
            return
        turns = self._turns
        fresh = Waiter(self.link.name, turns.has_begun)
        try:
            turns.next_waiter.closed = True
            self._is_open = False
            try:
                if not turns.is_mine():
                    self._conversation.wind_down()
            finally:
                self.link.close()
        finally:  # Only now, or a new call could connect just before the link is closed.
            last, turns.next_waiter = turns.next_waiter, fresh
            last.closed = True  # It is another, if a second thread has closed meanwhile.
            with scope.shielded():
                self._await_detached(fresh)  # Without its link, it ends at once.
            self.link.journal.close()

    def _after_fork(self) -> None:
        """Leave the client to the parent, unless the child can go on with its own connection."""
        turns = self._turns
        in_a_call = turns.is_taken() or self._detached is not None
        if in_a_call or (self._is_open and self._conversation.is_the_parents()):
            self.link.journal.listeners.clear()
            turns.waiter.inherited = True
            turns.next_waiter.inherited = True

    def fail(self, error: ProtocolError) -> ProtocolError:
        """Treat a fault that shows only across several replies like one within the latest."""
        self._failed(error, sent=True)
        self._monitor.failed_later(self._command, error)
        return error

    def _take_turn(
        self, holder: str, *, sequence: bool = False, read_only: bool = False
    ) -> AbstractContextManager[object]:
        self._monitor.refuse_subscribers()
        if self.inherited:
            self.waiter.check()
        locks_device = self._conversation.needs_the_device(read_only)
        return self._turns.take(holder, sequence=sequence, locks_device=locks_device)

    def _attempt(self, name: object, exchange: Callable[[R, Call], T], request: R, call: Call) -> T:
        link = self.link
        journal = link.journal
        call.waiter.check()  # Here nothing is under way, so the connection can stay.
        if self._pace:
            exchange, call = self._pace.attempt(name, exchange, call)
        try:
            journal.note("call", str(name), first=self._turns.begin_command())
            try:
                usable = link.connected and self._conversation.in_step()
            except (LinkError, ProtocolError):
                usable = False
            if not usable:
                self._reconnect(call)
            if scope.may_end() and self._conversation.is_shared():
                result = self._exchange_detached(partial(exchange, request), call)
            else:
                result = exchange(request, call)
        except StatusError as error:
            journal.failed(error)
            raise
        except BaseException as error:
            # A link that `close` has taken away under the call reports only that it has ended.
            if isinstance(error, LinkError) and (reason := call.waiter.reason()):
                self._failed(reason, call.sent)
                raise reason from None
            self._failed(error, call.sent)
            raise
        self._turns.note_answer()
        journal.note("done")
        return result

    def _exchange_detached(self, exchange: Callable[[Call], T], call: Call) -> T:
        detached = Detached(partial(exchange, call), self.link.drop)
        try:
            self._detached = cast("Detached[object]", detached)
            detached.wait(call.waiter)
        except BaseException:
            call.sent = True  # If it has not been yet, it is about to be.
            raise
        self._detached = None
        return detached.result()

    def _await_detached(self, waiter: Waiter) -> None:
        if detached := self._detached:
            detached.wait(waiter)
            self._detached = None

    def _call_again(
        self,
        first: VisionError,
        attempt: Callable[[Call], T],
        read_only: bool,
        timeout: float,
        busy_until: float,
    ) -> T:
        def allowed(error: BaseException) -> bool:
            if isinstance(error, LoginError):  # One that is also a LinkError is not retried either.
                return False
            if isinstance(error, LinkError) and not self._turns.has_begun():
                return read_only or not error.outcome_unknown
            return isinstance(error, Busy)

        def again() -> T:
            return attempt(Call(monotonic() + timeout, self.waiter))

        busy_again = self._pace.busy_retries(timeout) if self._pace else None
        return self._resume(first, again, allowed, busy_until, busy_again)

    def _reconnect(self, call: Call) -> None:
        link = self.link
        link.drop()
        self._conversation.end()
        call.waiter.check()
        if self._turns.has_begun():
            raise link.lost("it ended or fell out of step between two commands of a sequence")
        try:
            self._is_open = True
            link.connect(call.aside())
            self.connections += 1
            self._conversation.begin(call.aside())
        except BaseException:
            link.drop()
            raise
        link.journal.note("ready")
        if self._pace and self._pace.joins_midway():
            self._conversation.assume_in_step()

    def _failed(self, error: BaseException, sent: bool) -> None:
        link = self.link
        if not self._detached:  # That takes the late reply, so the connection stays in step.
            link.drop()
        if isinstance(error, (LinkError, ProtocolError)):
            error.outcome_unknown = sent or self._turns.has_begun()
            error.frames = link.journal.last_frames()
        link.journal.failed(error)
        if self.waiter.closed:
            link.journal.close()

    def _resume(
        self,
        first: VisionError,
        again: Callable[[], T],
        allowed: Callable[[BaseException], bool],
        busy_until: float,
        busy_again: Callable[[], bool] | None = None,
    ) -> T:
        return resume(
            self.retry,
            first,
            again,
            allowed=allowed,
            busy_until=busy_until,
            pause=self.waiter.pause,
            announce=lambda error: self._monitor.retry(self._command, error),
            busy_again=busy_again,
        )
