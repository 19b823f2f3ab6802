"""The bar. A workflow makes each call through a `Judge`, and says what the call may do."""

from __future__ import annotations

import contextlib
import math
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import TypeVar

from visionclient import LinkError, ProtocolError, ReplyTimeout, Retry, Unsafe, VisionError
from visionclient._core.scope import Cancelled

from .faults import Network
from .interruptions import Interruption, TaskCancelled
from .lag import Lag

T = TypeVar("T")

#: Seconds that a call may end late, besides the time for which the machine held the process up.
SLACK = 0.5
_TOLERANCE = 1e-3  # In mm and degrees. Scenes differ by far more.
_TIMERS = ("heartbeat has stood still", "Write timeout")  # The client's timers of about 1 s.
_STALLS = 0.5  # Seconds of stalls within a call that may explain such an error.


class Failed(Exception):
    """A call raised `error`, which has been judged."""

    def __init__(self, error: Exception) -> None:
        self.error = error
        self.may_have_run = bool(getattr(error, "outcome_unknown", False))


class Judge:
    """Follows one run. `grace` is how far past its timeout the wire lets a command end."""

    def __init__(self, network: Network, lag: Lag, grace: float) -> None:
        self.timeout = 0.0
        self.retry = Retry()
        #: Whether the link is good enough that no call may fail.
        self.must_work = False
        #: What is to end one of the next calls early.
        self.interruption: Interruption | None = None
        self.was_interrupted = False
        self.errors: list[Exception] = []
        #: The rule that was broken, and how.
        self.violations: list[tuple[str, str]] = []
        #: The errors on a working link that a stall of the machine explains.
        self.unjudged: list[str] = []
        #: When the call under way is overdue.
        self.overdue_at = math.inf
        self._network, self._lag, self._grace = network, lag, grace
        self._counting = threading.Lock()
        self._least: Counter[str] = Counter()
        self._most: Counter[str] = Counter()

    @property
    def restarted(self) -> bool:
        return "restart" in self._network.struck

    def call(
        self,
        action: Callable[[], T],
        runs: Sequence[str] = (),
        *,
        reads: int = 0,
        waits: float = 0.0,
        may_run: Sequence[str] = (),
        starts_over: bool = False,
        refusals: tuple[type[VisionError], ...] = (),
        after_restart: tuple[type[VisionError], ...] = (),
        answer: type[VisionError] | None = None,
        loud: tuple[type[Exception], ...] = (),
    ) -> T:
        """Return `action()`, or raise `Failed`.

        To succeed it `runs` these commands, which it must not repeat, and `reads` as many others.
        It `may_run` some more whatever its outcome, and `waits` so many seconds between commands.
        `answer` is the error that the scene calls for. `refusals` are fair on a bad link, and
        those `after_restart` once the device has restarted. `loud` are the errors that are
        fair on any link, because the program is careless or the cell is set up wrongly.
        """
        attempts = self.retry.attempts
        rounds = attempts if starts_over else 1
        each = attempts * (self.timeout + self._grace + self.retry.max_wait)
        bound = rounds * max(1, len(runs) + len(may_run) + reads) * each + waits
        self.allow(may_run)
        began, lag, stalls = monotonic(), self._lag.total(), self._lag.stalls()
        self.overdue_at = began + bound + SLACK
        try:
            result = interruption.run(action) if (interruption := self._due()) else action()
        except Exception as error:
            is_answer = answer is not None and isinstance(error, answer)
            if is_answer or not _says_nothing_ran(error):
                self.allow([*runs] * rounds)
            if not is_answer:
                if not isinstance(error, loud):
                    self._excuse(error, self._lag.total() - lag, self._lag.stalls() - stalls)
                    self._judge(error, refusals + after_restart if self.restarted else refusals)
                self.errors.append(error)
                raise Failed(error) from None
            raise
        else:
            with self._counting:
                self._least.update(runs)
            self.allow([*runs] * rounds)
            return result
        finally:
            self.overdue_at, took = math.inf, monotonic() - began
            if took > bound + SLACK + self._lag.total() - lag:
                self.violate("deadline", f"a call took {took:.2f} s, and may take {bound:.2f} s")

    def allow(self, commands: Sequence[str]) -> None:
        """Let these commands run once more, whatever the calls' outcomes."""
        with self._counting:
            self._most.update(commands)

    def together(self, first: Callable[[], None], second: Callable[[], None]) -> None:
        """Play two parts of a workflow in two threads. Each ends at its first failure."""
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(second)
            with contextlib.suppress(Failed):
                first()
            with contextlib.suppress(Failed):
                other.result()

    def expect(self, got: object, right: object) -> None:
        """Compare an outcome with what the simulator did."""
        if not _same(got, right):
            self.violate("result", f"got {got!r}, not {right!r}")

    def expect_cell(self, got: object, right: object, what: str) -> None:
        """Compare the state of the cell with the safe one, whatever the calls have returned."""
        if not _same(got, right):
            self.violate("cell", f"{what} is {got!r}, not {right!r}")

    def audit(self, ran: Iterable[str]) -> None:
        """Compare the commands that the simulator ran in the whole run with the calls' outcomes."""
        counts = Counter(ran)
        if extra := counts - self._most:
            said = [_with_causes(error) for error in self.errors]
            self.violate("commands", f"ran {dict(extra)} beyond {dict(self._most)}, after {said}")
        if missing := self._least - counts:
            self.violate("commands", f"calls succeeded without running {dict(missing)}")

    def violate(self, rule: str, how: str) -> None:
        self.violations.append((rule, how))

    def _due(self) -> Interruption | None:
        with self._counting:
            due, self.interruption = self.interruption, None
            if due and due.skip:
                self.interruption = due._replace(skip=due.skip - 1)
                return None
            self.was_interrupted |= bool(due)
            return due

    def _excuse(self, error: Exception, lag: float, stalls: float) -> None:
        """A link is not a working one while the machine holds up the device at its other end."""
        if not (self.must_work and isinstance(error, LinkError)):
            return
        timed_out = isinstance(error, ReplyTimeout) and lag > self.timeout / 2
        if timed_out or (stalls > _STALLS and any(words in str(error) for words in _TIMERS)):
            self.must_work = False
            self.unjudged.append(f"{type(error).__name__}: {error}")

    def _judge(self, error: Exception, refusals: tuple[type[VisionError], ...]) -> None:
        said = f"{type(error).__name__}: {error}"
        if isinstance(error, TaskCancelled):
            return
        if not isinstance(error, VisionError):
            self.violate("exception", "".join(traceback.format_exception(error)))
        elif self.must_work:
            self.violate("recovery", f"on a working link, {said}")
        elif not isinstance(error, (LinkError, ProtocolError, *refusals)):
            self.violate("result", f"the scene gives no cause for {said}")


def _says_nothing_ran(error: BaseException) -> bool:
    """The error of a clean-up speaks only of that. The call's own error is its cause."""
    cause = error.__cause__
    if isinstance(cause, (VisionError, Cancelled)) and not _says_nothing_ran(cause):
        return False
    if isinstance(error, (LinkError, ProtocolError)):
        return not error.outcome_unknown
    return isinstance(error, Unsafe)


def _with_causes(error: BaseException) -> str:
    text = f"{type(error).__name__}: {getattr(error, 'message', error)}"
    return f"{text} (from {_with_causes(error.__cause__)})" if error.__cause__ else text


def _same(got: object, right: object) -> bool:
    if isinstance(got, (int, float)) and isinstance(right, (int, float)):
        return abs(got - right) <= _TOLERANCE
    if isinstance(got, Iterable) and isinstance(right, Iterable) and not isinstance(right, str):
        ours, theirs = list(got), list(right)
        return len(ours) == len(theirs) and all(map(_same, ours, theirs))
    return got == right
