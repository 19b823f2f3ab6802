"""The path of every AlignPlus command: its finder's lock, the guards, and then the session.

A workflow holds its own finders, and takes the client's turn only for each single exchange. So two
stations work at the same time.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from .._core.call import Call
from .._core.device_record import held
from .._core.session import Session
from ..errors import Busy, LinkError, Unsupported, VisionError
from . import features, set_up_guard
from .codec import ACQUIRE_ONLY, ASYNCHRONOUS, RUN_TIME, CommandString
from .features import FeatureGuard, SentCommand, Station
from .inbox import RESULTS
from .set_up_guard import SetUpGuard
from .wire import AlignPlusWire

#: Is given a command's value, and raises if the caller must not use it.
Check = Callable[[object], None]
_Exchange = Callable[[CommandString, Call], object]

_TRAINING = ("TA", "TT")


class StepLocks:
    """Keeps other threads and programs from the steps that one thread uses."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._lock = threading.RLock()
        self._holders: dict[int, int] = {}  # The thread that has each step.
        self._awaited: dict[int, int] = {}  # The step for which each thread waits.

    def hold(self, steps: Iterable[int], holder: str) -> contextlib.ExitStack:
        """Take the steps now, and return the block that ends by giving them up."""
        self._session.link.journal.monitor.refuse_subscribers()
        self._session.waiter.check()
        with contextlib.ExitStack() as stack:
            # In one order for all, so that two workflows never wait for each other.
            for step in sorted(set(steps)):
                if self._holders.get(step) != threading.get_ident():
                    stack.enter_context(held(self._hold(step, holder)))
            return stack.pop_all()

    def _hold(self, step: int, holder: str) -> Iterator[None]:
        session = self._session
        thread = threading.get_ident()
        try:
            with self._lock:
                self._refuse_circle(step, holder)
                self._awaited[thread] = step
            lock = session.record.lock(f"step {step}", session.waiter, session.timeout, holder)
        finally:
            self._awaited.pop(thread, None)
        with lock:
            try:
                self._holders[step] = thread
                yield
            finally:
                self._holders.pop(step, None)

    def _refuse_circle(self, step: int, holder: str) -> None:
        """Raise `Busy` if the step's holder waits for this thread, as two callbacks can."""
        thread = self._holders.get(step)
        for _ in range(len(self._awaited) + 1):
            if thread == threading.get_ident():
                raise Busy(
                    f"Nothing was sent for {holder}: step {step} is held by another thread's "
                    "workflow, which is waiting for a step of this one. Do not use another "
                    "station's finder inside at= or move=.",
                    meaning="two workflows would wait for each other",
                    hint="Use the other finder before or after the workflow.",
                )
            awaited = None if thread is None else self._awaited.get(thread)
            if awaited is None:
                return
            thread = self._holders.get(awaited)


class Workflow:
    """A block that holds some steps, and whose commands all go out on one connection.

    A device that has restarted has lost the images and the points so far.
    """

    def __init__(
        self, session: Session, wire: AlignPlusWire, locks: StepLocks, name: str, steps: list[int]
    ) -> None:
        self._session = session
        self._wire = wire
        self._locks = locks
        self._name = name
        self._steps = steps
        self._waiter = session.waiter
        self._connection: int | None = None

    def __enter__(self) -> Workflow:
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._locks.hold(self._steps, f"{self._name}()"))
            stack.enter_context(self._wire.used_by_workflow())
            self._held = stack.pop_all()
        return self

    def __exit__(self, *details: object) -> None:
        self._held.close()

    def before_command(self, connection: int | None) -> None:
        """Raise `LinkError` unless a command can follow the earlier ones. Hold the turn."""
        self._waiter.check()
        if self._connection not in (None, connection):
            raise self._wire.link.lost("it ended between two commands of a workflow")
        if self.has_begun:
            self._session.continue_workflow()

    def connect(self) -> None:
        """Connect now, so that the stage does not move for a device that is not there."""
        self._session.open()
        self.after_command(self._wire.link.number)

    def after_command(self, connection: int) -> None:
        """Note the connection on which a command has been answered."""
        self._connection = connection

    @property
    def has_begun(self) -> bool:
        """Whether the device has run one of its commands."""
        return self._connection is not None


class Sender:
    """Sends the requests of one client."""

    def __init__(
        self, session: Session, wire: AlignPlusWire, guard: FeatureGuard, set_up: SetUpGuard
    ) -> None:
        self._session = session
        self._wire = wire
        self.features = guard
        self._set_up = set_up
        self._locks = StepLocks(session)

    @property
    def has_results_connection(self) -> bool:
        """Whether asynchronous commands can be sent."""
        return self._wire.inbox is not None

    @property
    def retries(self) -> bool:
        """Whether a command that the device refuses as busy may be sent again."""
        return self._session.retry.attempts > 1

    def workflow(self, name: str, steps: Iterable[int]) -> Workflow:
        """Return the block of a workflow that uses these steps' tasks."""
        whole = [each for step in steps for each in self.features.finder(step)]
        return Workflow(self._session, self._wire, self._locks, name, whole)

    def send(
        self,
        request: CommandString,
        *,
        workflow: Workflow | None = None,
        station: Station | None = None,
        check: Check | None = None,
        raw: bool = False,
    ) -> object:
        """Return a command's value, its `Pending`, or with `raw` its result string."""
        exchange = self._wire.exchange_raw if raw else self._wire.exchange
        try:
            if request.key in RUN_TIME:
                value = self._send_run_time(request, exchange, workflow, station, check)
            else:
                value = self._send_set_up(request, exchange, workflow)
        except LinkError as error:
            if workflow and workflow.has_begun:
                error.outcome_unknown = True
            raise
        if check and request.key not in ASYNCHRONOUS:
            check(value)
        return value

    def _send_set_up(
        self, request: CommandString, exchange: _Exchange, workflow: Workflow | None
    ) -> object:
        step = None if request.set_up_id is None else request.set_up_id % ACQUIRE_ONLY
        with self._hold_step(request, step, workflow), self._session.turn(request.key):
            if workflow:
                workflow.before_command(self._wire.connection)
            builds_on_earlier = self._set_up.begin(request, self._wire.connection)
            if step is not None and request.key in _TRAINING:
                self.features.train(step)
            refusal = set_up_guard.refusal(request) if builds_on_earlier else None
            try:
                value = self._call(request, exchange, workflow, refusal)
            except BaseException:
                self._set_up.end(request, None)
                raise
            self._set_up.end(request, self._wire.link.number)
            return value

    def _send_run_time(
        self,
        request: CommandString,
        exchange: _Exchange,
        workflow: Workflow | None,
        station: Station | None,
        check: Check | None,
    ) -> object:
        session = self._session
        guard = self.features
        command = None
        try:
            if request.key in ASYNCHRONOUS and not self.has_results_connection:
                raise Unsupported(
                    f"{request.key} needs a client with results_port= or results_listen=."
                )
            with self._hold_step(request, request.finds, workflow):
                # First without the turn, so that others go on meanwhile.
                guard.wait(request)
                with session.turn(request.key):
                    guard.wait(request)
                    if workflow:
                        workflow.before_command(self._wire.connection)
                    command = guard.begin(request, station, self._wire.connection)
                    return self._run(command, exchange, workflow, check)
        except BaseException as error:
            if command:
                guard.end(command, error)
            elif request.finds is not None:
                guard.miss(request.part, [request.finds], station)
            raise

    def _run(
        self,
        command: SentCommand,
        exchange: _Exchange,
        workflow: Workflow | None,
        check: Check | None,
    ) -> object:
        request = command.request
        is_asynchronous = request.key in ASYNCHRONOUS
        if is_asynchronous:
            conclude = partial(_conclude, self.features, self._wire, command, check)
            exchange = partial(self._wire.submit, conclude)

        def note_and_exchange(request: CommandString, call: Call) -> object:
            self.features.sent(command, self._wire.link.number)
            return exchange(request, call)

        refusal = None
        if command.needs_earlier_finds:
            refusal = features.refusal(request, features.CONNECTION_ENDED, "Find this part again.")
        try:
            value = self._call(request, note_and_exchange, workflow, refusal)
        except BaseException as error:
            self.features.end(command, error)  # Before another thread gets the turn.
            raise
        if not is_asynchronous:
            self.features.end(command, None)
        return value

    def _call(
        self,
        request: CommandString,
        exchange: _Exchange,
        workflow: Workflow | None,
        refusal: VisionError | None,
    ) -> object:
        """Run the command. If the session has to reconnect for it, raise `refusal`, if given."""
        link = self._wire.link
        connection = self._wire.connection

        def on_the_same_connection(request: CommandString, call: Call) -> object:
            if link.number != connection:
                if workflow and workflow.has_begun:
                    call.sent = True  # Part of the workflow has run, so it is not tried again.
                    workflow.before_command(link.number)
                if refusal:
                    raise refusal
            return exchange(request, call)

        value = self._session.call(
            request.key, on_the_same_connection, request, timeout=request.timeout
        )
        if workflow:
            workflow.after_command(link.number)
        return value

    def _hold_step(
        self, request: CommandString, step: int | None, workflow: Workflow | None
    ) -> contextlib.ExitStack:
        """Have a single command wait for any workflow that uses its step."""
        if step is None or workflow:
            return contextlib.ExitStack()
        return self._locks.hold([step], f"command {request.key}")


def _conclude(
    guard: FeatureGuard,
    wire: AlignPlusWire,
    command: SentCommand,
    check: Check | None,
    outcome: object,
) -> object:
    """Judge the value or the error of an asynchronous command, before its caller sees it."""
    if not isinstance(outcome, BaseException):
        try:
            guard.confirm(command)
            if check:
                check(outcome)
        except VisionError as error:
            outcome = error
    failure = outcome if isinstance(outcome, BaseException) else None
    guard.end(command, failure)
    if failure:
        request = command.request
        wire.link.journal.failed_later(request.key, failure, request.part_id, RESULTS)
    return outcome
