"""The fault explorer: a user's program, run once for each fault at each step."""

from __future__ import annotations

import asyncio
import contextlib
import ctypes
import inspect
import io
import math
import threading
import traceback
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from time import monotonic, process_time, sleep
from typing import Any, NamedTuple, TypeVar

from .._core import rehearsal
from .._values import arguments
from ..errors import ReplyTimeout, Unreachable, VisionError
from ..sim.base import Simulator
from .cases import Conversation, Trial, first_and_last_rounds, trials_at
from .exploration import Case, Exploration

S = TypeVar("S", bound=Simulator)

# All times are in seconds.
_FIRST_RUN_LIMIT = 60.0
_HANG_LIMIT = 20.0
_SHORT_TIMEOUT, _USUAL_TIMEOUT = 0.04, 1.0
_LOOK_PERIOD = 0.01
_FIRST_BUSY_LOOP, _BUSY_LOOP = 3.0, 0.25  # Of processor time, with no command.
_CLEAN_UP_TIME = 0.5  # What a program gets to end, each time it is told to.
_LEAST_FLOOD, _FIRST_RUN_FLOOD = 1000, 100_000  # In commands.
_NO_FAULT = "no fault"
_LEFT_RUNNING = "The feeder was left running"
_LONGEST_MESSAGE = 200


def explore(
    program: Callable[[S], object],
    make_sim: Callable[[], S],
    *,
    rounds: int = 2,
    timeout: float | None = None,
    only: str | None = None,
) -> Exploration:
    """Run `program` once with no fault, and then once for each fault at each of its commands.

    For each run, `make_sim()` returns a new simulator with its scene, and `program(sim)` runs the
    cell. It may be blocking or async. The runs come one after the other, each in a new thread.

    A run fails if the program raises anything but one of our errors or SystemExit, if it hangs, or
    if the simulator has `broken_rules()`. Of a loop, the first `rounds` rounds and the last are
    tried. A run hangs if it takes `timeout` seconds, by default 20 plus ten times the first run's
    time. So does one with over 1,000 commands and twenty times as many as the first run, and
    one that computes for 3 s, plus ten times the first run's processor time, with no command.
    The first run also fails if it ends with an error that is not `transient`.

    A program that hangs gets an exception, as from Ctrl-C, so its `finally` blocks run. If it is
    blocked outside Python, as in `time.sleep`, it gets that only when it wakes up, and the explorer
    does not wait for it. After the first hang, the explorer waits much less for the next ones.

    The clients that the program builds get short timeouts and pauses, and what it prints is hidden.
    With `only`, a case's name, just that fault is tried, and the output is shown.

    Raises ValueError if the program sends the simulator no command, or `only` names no case.
    """
    rounds = arguments.integer("rounds", rounds, 1)
    if timeout is not None:
        timeout = arguments.seconds("timeout", timeout)
    if not (callable(program) and callable(make_sim)):
        raise TypeError("program and make_sim must be functions. Each run needs a new simulator")
    began = monotonic()
    explorer = _Explorer(program, make_sim, timeout, shows_output=only is not None)
    cases = [explorer.run_first()]
    if not cases[0].failed:  # Or every other run would fail in the same way.
        cases += map(explorer.try_fault, explorer.trials(rounds, only))
    return Exploration(tuple(cases), monotonic() - began)


class _Limits(NamedTuple):
    """When a run counts as hanging."""

    seconds: float
    commands: int
    #: Processor time since the last command.
    busy_seconds: float = math.inf


class _Run(NamedTuple):
    case: Case
    sim: Simulator
    conversation: Conversation
    seconds: float
    cpu_seconds: float
    has_hung: bool
    #: How many waits of its clients have run out.
    timeouts: int


class _Explorer:
    """Runs the program, and learns from the first run how long it may take."""

    _first: _Run

    def __init__(
        self,
        program: Callable[[Any], object],
        make_sim: Callable[[], Simulator],
        timeout: float | None,
        shows_output: bool,
    ) -> None:
        self._program = program
        self._make_sim = make_sim
        self._timeout = timeout
        self._shows_output = shows_output
        self._last_sim: Simulator | None = None
        self._has_found_hang = False
        self._longest_run = 0.0

    def run_first(self) -> Case:
        """Run the program with no fault."""
        limits = _Limits(self._timeout or _FIRST_RUN_LIMIT, _FIRST_RUN_FLOOD)
        first = self._first = self._run(None, math.inf, limits)
        if not (first.conversation.steps or first.case.failed):
            raise ValueError(
                "The program sent the simulator no command. Build its client with sim.client(), or "
                "from sim.host and sim.port"
            ) from first.case.error
        return first.case

    def trials(self, rounds: int, only: str | None) -> list[Trial]:
        """Return the faults to try."""
        steps = self._first.conversation.steps
        if only is None:
            steps = first_and_last_rounds(steps, rounds)
        short = self._client_timeout(_SHORT_TIMEOUT)
        trials = [trial for step in steps for trial in trials_at(self._first.sim, step, short)]
        if only is None:
            return trials
        trials = [trial for trial in trials if str(trial) == only]
        if not trials and only != _NO_FAULT:
            raise ValueError(f"only must be the name of a case of this program, not {only!r}")
        return trials

    def try_fault(self, trial: Trial) -> Case:
        """Run the program with one fault."""
        if trial.is_slow and not self._shows_output:
            timeout = self._client_timeout(_SHORT_TIMEOUT)
            run = self._run(trial, timeout, self._limits())
            # On a busy computer so short a timeout can end a sound command too. So a run that has
            # failed, or did not show this fault alone, is repeated with the usual one.
            shows_the_fault = run.conversation.is_reached and run.timeouts <= trial.timeouts
            if run.has_hung or (shows_the_fault and not run.case.failed):
                return run.case
        timeout = self._client_timeout(_USUAL_TIMEOUT)
        if trial.is_slow:  # The length of a restart depends on the timeout.
            same = trials_at(self._first.sim, trial.step, timeout)
            trial = next(other for other in same if other.name == trial.name)
        return self._run(trial, timeout, self._limits()).case

    def _client_timeout(self, least: float) -> float:
        return least + 2 * self._first.conversation.longest_gap

    def _limits(self) -> _Limits:
        first = self._first
        seconds = self._timeout or _HANG_LIMIT + 10 * first.seconds
        commands = max(_LEAST_FLOOD, 20 * len(first.conversation.steps))
        if not self._has_found_hang:
            return _Limits(seconds, commands, _FIRST_BUSY_LOOP + 10 * first.cpu_seconds)
        # One hang is seldom alone, and the exploration has failed anyway. So wait less for more.
        seconds = min(seconds, 2 * self._longest_run + 4 * self._client_timeout(_USUAL_TIMEOUT))
        return _Limits(seconds, commands, _BUSY_LOOP + 10 * first.cpu_seconds)

    def _new_sim(self) -> Simulator:
        sim = self._make_sim()
        if not isinstance(sim, Simulator):
            raise TypeError(f"make_sim must return a simulator, not {sim!r}")
        if sim is self._last_sim:
            raise ValueError("make_sim must return a new simulator each time")
        self._last_sim = sim
        return sim

    def _run(self, trial: Trial | None, client_timeout: float, limits: _Limits) -> _Run:
        output = io.StringIO()
        with contextlib.ExitStack() as stack:
            if not self._shows_output:
                stack.enter_context(contextlib.redirect_stdout(output))
                stack.enter_context(contextlib.redirect_stderr(output))
            sim = stack.enter_context(self._new_sim())
            conversation = Conversation(sim, trial)
            began = monotonic()
            cpu_began = process_time()
            running = _RunningProgram(partial(self._program, sim), client_timeout)
            try:
                hang = _wait_for(running, conversation, limits)
                seconds = monotonic() - began
                cpu_seconds = process_time() - cpu_began
                conversation.note_time()
                rules = sim.broken_rules()
                timeouts = running.timeouts
            finally:
                sim.faults.choose = None  # No fault may hold up the cleaning.
                running.end()
                running.close_clients()
                sim.faults.clear()  # A run may end before a fault that the scene has ordered.
        if hang:
            self._has_found_hang = True
        else:
            self._longest_run = max(self._longest_run, seconds)
        if conversation.kept_feeder_from_stopping:
            rules = [rule for rule in rules if not rule.startswith(_LEFT_RUNNING)]
        outcome, failed = _judge(running.error, hang, rules)
        if not (trial or failed) and running.error and _is_lasting(running.error):
            outcome = f"The program stops even with no fault: {_text(running.error)}"
            failed = True
        if trial and not (conversation.is_reached or failed):
            outcome = "the step did not come this time"
        case = Case(
            command=trial.step.command if trial else "",
            fault=trial.name if trial else _NO_FAULT,
            outcome=outcome,
            failed=failed,
            name=str(trial) if trial else _NO_FAULT,
            error=running.error,
            output=output.getvalue() if failed else "",
        )
        return _Run(case, sim, conversation, seconds, cpu_seconds, hang is not None, timeouts)


class _Hung(BaseException):
    """Raised inside a program that hangs. Like Ctrl-C, it passes `except Exception`."""


def _interrupt(thread: threading.Thread) -> None:
    """Raise `_Hung` in `thread` as soon as it runs again, as Ctrl-C would be raised.

    Python has no other way to end a loop in another thread, and one that went on would slow every
    later run. Under a debugger or a coverage tool, Python 3.11 stalls every thread until one has
    taken such an exception. A blocked thread may never do that, so this thread takes one too.
    """
    raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
    theirs = ctypes.c_ulong(thread.ident or 0)
    ours = ctypes.c_ulong(threading.get_ident())
    hung = ctypes.py_object(_Hung)
    with contextlib.suppress(_Hung):
        raise_in(theirs, hung)
        raise_in(ours, hung)
        while True:
            sleep(0)


class _RunningProgram:
    """Calls `program` in a thread of its own, and awaits its result if that can be awaited.

    The clients that it builds have at most this `timeout`.
    """

    def __init__(self, program: Callable[[], object], timeout: float) -> None:
        #: What the program has raised.
        self.error: BaseException | None = None
        self._program = program
        self._rehearsal = rehearsal.Rehearsal(timeout)
        self._cancel_task: Callable[[], object] | None = None
        self._thread = threading.Thread(target=self._run, name="explored-program", daemon=True)
        self._thread.start()

    @property
    def timeouts(self) -> int:
        """How many waits of its clients have run out so far."""
        # An asynchronous AlignPlus result may end the program before its client has reported it.
        return len(self._rehearsal.timeouts) or int(isinstance(self.error, ReplyTimeout))

    def has_ended(self, wait: float) -> bool:
        """Tell whether the program has ended, or ends within `wait` seconds."""
        self._thread.join(wait)
        return not self._thread.is_alive()

    def end(self) -> None:
        """End the program if it still runs. One that is blocked outside Python is left behind."""
        if self._cancel_task and not self.has_ended(0):
            with contextlib.suppress(RuntimeError):  # Its event loop has just been closed.
                self._cancel_task()
            self.has_ended(_CLEAN_UP_TIME)
        for _ in range(2):  # The program's clean-up may hang as well.
            if not self.has_ended(0):
                _interrupt(self._thread)
                self.has_ended(_CLEAN_UP_TIME)

    def close_clients(self) -> None:
        """Close every client that the program has built."""
        for close in list(self._rehearsal.closers):
            with contextlib.suppress(VisionError):
                close()

    def _run(self) -> None:
        rehearsal.current.set(self._rehearsal)
        try:
            result = self._program()
            if inspect.isawaitable(result):
                asyncio.run(self._await(result))
        except BaseException as error:
            self.error = error

    async def _await(self, result: Awaitable[object]) -> None:
        task = asyncio.current_task()
        loop = asyncio.get_running_loop()
        assert task is not None
        self._cancel_task = partial(loop.call_soon_threadsafe, task.cancel)
        await result


def _wait_for(running: _RunningProgram, conversation: Conversation, limits: _Limits) -> str | None:
    """Wait until the program has ended. If it hangs, say how."""
    until = monotonic() + limits.seconds
    while not running.has_ended(_LOOK_PERIOD):
        if len(conversation.steps) > limits.commands:
            return "it sends commands without end"
        is_looping = process_time() - conversation.last_cpu_time > limits.busy_seconds
        if is_looping or monotonic() > until:
            return "it did not end in time"
    return None


def _judge(error: BaseException | None, hang: str | None, rules: list[str]) -> tuple[str, bool]:
    """Return a run's outcome, and whether it has failed."""
    if rules and not hang:
        return rules[0], True
    if hang:
        return f"The program hangs: {hang}.", True
    if error is None:
        return "returned", False
    crash = _crash_in(error)
    if crash is None:
        return _public_name(error), False
    text = _text(crash)
    for place in traceback.extract_tb(crash.__traceback__)[-1:]:
        text += f" ({Path(place.filename).name}, line {place.lineno})"
    return text, True


def _is_lasting(error: BaseException) -> bool:
    """Tell whether a program that ends so cannot work, which makes it pass under every fault."""
    return isinstance(error, VisionError) and not error.transient


def _text(error: BaseException) -> str:
    message = str(error).partition("\n")[0][:_LONGEST_MESSAGE]
    return f"{_public_name(error)}: {message}" if message else _public_name(error)


def _crash_in(error: BaseException) -> BaseException | None:
    """Return the first error that is no orderly end. A TaskGroup raises several at once."""
    if isinstance(error, (VisionError, Unreachable, SystemExit)):
        return None
    if members := getattr(error, "exceptions", None):
        return next(filter(None, map(_crash_in, members)), None)
    return error


def _public_name(error: BaseException) -> str:
    return next(kind.__name__ for kind in type(error).__mro__ if not kind.__name__.startswith("_"))
