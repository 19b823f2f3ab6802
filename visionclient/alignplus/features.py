"""Whose features each finder holds, so that no pose is computed from another part's.

The device does not check: asked too early, it silently uses whatever it found last.
"""

from __future__ import annotations

import itertools
import os
import threading
from collections import Counter, OrderedDict, deque
from collections.abc import Iterable, Mapping
from enum import Enum, auto
from time import monotonic

import attrs

from .._core.session import Session
from ..errors import Busy, LinkError, ReplyTimeout, Unsafe
from .codec import ASYNCHRONOUS, CommandString
from .requests import Part

_PARTS_KEPT = 1000
_QUESTIONS_KEPT = 1000
_ANOTHER_CLIENT = "another client on this computer"
CONNECTION_ENDED = "the connection has ended since its finds, and AlignPlus may have restarted"


class _State(Enum):
    NOT_SENT = auto()
    RUNNING = auto()
    DONE = auto()
    FAILED = auto()


@attrs.define(eq=False)
class _Find:
    """One use of a finder's step. `number` counts them all in the order in which they were sent."""

    number: int
    #: None if the image was of no part of ours.
    part: bytes | None
    #: The part, or whatever else the image was taken for, in words.
    purpose: str
    state: _State
    processes: bool = True
    #: The computing task of the workflow that sent it, or None for a single command.
    for_task: int | None = None
    #: The number of the use of this step before it. That one has used up all earlier images.
    previous: int = -1
    connection: int | None = None
    #: The latest questions that have been answered from its features.
    answered: deque[object] = attrs.Factory(lambda: deque(maxlen=_QUESTIONS_KEPT))


@attrs.frozen
class Station:
    """The computing task of a workflow, and the steps of the finders that its caller named."""

    task: int
    steps: frozenset[int]


@attrs.define(eq=False)
class SentCommand:
    """A run-time command between `FeatureGuard.begin` and `FeatureGuard.end`."""

    request: CommandString
    find: _Find | None
    #: The steps whose features it computes from.
    reads: frozenset[int]
    #: The part's finds at those steps.
    uses: list[_Find]
    #: Whether it builds on this client's earlier finds, and so needs their connection.
    needs_earlier_finds: bool
    has_ended: bool = False


class FeatureGuard:
    """Follows every run-time command of one client.

    `task_steps` has the steps of each known step's task, `finds_of` the steps that each known
    computing task needs, and `finder_steps` those of all known finders. The session's record tells
    which client has used a step last.
    """

    def __init__(
        self,
        session: Session,
        task_steps: Mapping[int, list[int]],
        finds_of: Mapping[int, frozenset[int]],
        finder_steps: frozenset[int],
        *,
        per_part: bool,
        external: bool,
    ) -> None:
        self._session = session
        self._per_part = per_part
        self._external = external
        self._name = os.urandom(8).hex()
        # Its lock is re-entrant, since a signal handler may call `close`.
        self._changed = threading.Condition()
        self._numbers = itertools.count()

        # What is known of the application.
        self._listed = frozenset(task_steps)
        self._finders = dict(task_steps)
        self._finds_of = dict(finds_of)
        self._finder_steps = finder_steps
        self._used_so_far: dict[int | None, set[int]] = {}  # For a task that is not in the above.

        # The latest find of each recent part at each step.
        self._parts: OrderedDict[bytes, dict[int, _Find]] = OrderedDict()
        # For each step, the finds that may have left their features there, oldest first.
        self._holders: dict[int, list[_Find]] = {}
        # How many asynchronous commands are finding each part, and computing from each step.
        self._finding: Counter[bytes] = Counter()
        self._reading: Counter[int] = Counter()

    def finder(self, step: int) -> list[int]:
        """Return all known steps of the task that has this step."""
        return self._finders.get(step, [step])

    def declare(self, task: int, finders: list[list[int]]) -> None:
        """Note that a computing task uses exactly these finders."""
        with self._changed:
            self._finds_of[task] = self._learn(finders)

    def station(self, task: int, finders: list[list[int]], part: Part) -> Station:
        """Note the finders that a workflow names. Raise `Unsafe` if its task needs others too."""
        with self._changed:
            whole = self._learn(finders)
            station = Station(task, frozenset(itertools.chain(*finders)))
            needed = self._whole_finders(self._finds_of.get(task, ())) | whole
            missing = needed - station.steps - self._parts.get(part.encoded, {}).keys()
            if missing and not self._external:
                raise Unsafe(
                    f"Task {task} needs a find at step {min(missing)}, which is not among the "
                    f"finders given, and part {part.id!r} has not been found there. Nothing was "
                    f"sent. Give all the finders with all their steps. {_advice(task)}"
                )
            self._used_so_far.setdefault(task, set()).update(whole)
            return station

    def miss(self, part: bytes, steps: Iterable[int], station: Station | None = None) -> None:
        """Note that the part's earlier finds at these steps no longer count. New ones are due."""
        with self._changed:
            for step in steps:
                find = _Find(next(self._numbers), part, "", _State.NOT_SENT)
                find.for_task = station.task if station else None
                self._remember(part, step, find)

    def train(self, step: int) -> None:
        """Note that a finder is about to take an image for training."""
        with self._changed:
            self._claim(step)
            self._holders[step] = [_Find(next(self._numbers), None, "training", _State.DONE)]

    def wait(self, request: CommandString) -> None:
        """Wait for the pending commands that `request` must not overtake."""
        waiter = self._session.waiter
        until = monotonic() + self._session.timeout

        def is_clear(seconds: float) -> bool:
            return self._changed.wait_for(lambda: not self._awaited(request), seconds)

        with self._changed:
            if not self._awaited(request):
                return
            if not waiter.wait(until, is_clear):
                awaited = self._awaited(request)
                raise ReplyTimeout(f"{request.key} was not sent: {awaited} did not come in time.")
        # Closing ends the pending commands too, which must not pass for a clear way.
        waiter.check()

    def begin(
        self, request: CommandString, station: Station | None, connection: int | None
    ) -> SentCommand:
        """Note a command that is about to be sent, or raise `Unsafe`. Call this with the turn.

        `connection` is the number of the open connection, if there is one.
        """
        part = request.part
        step = request.finds
        with self._changed:
            finds = dict(self._parts.get(part, {}))
            find = None
            if step is not None:
                self._claim(step)
                find = finds[step] = self._new_find(request, step, station)
            reads: frozenset[int] = frozenset()
            if request.is_computation:
                reads = self._needed(request.computes, finds, station)
                self._check(request, reads, finds, connection)
                self._used_so_far.setdefault(request.computes, set()).update(reads)
            if find and step is not None:
                self._remember(part, step, find)
                self._holders.setdefault(step, []).append(find)
            earlier = (reads & finds.keys()) - {step}
            uses = [finds[each] for each in reads & finds.keys()]
            command = SentCommand(request, find, reads, uses, needs_earlier_finds=bool(earlier))
            if request.key in ASYNCHRONOUS:
                self._reading.update(reads)
                if find:
                    self._finding[part] += 1
            return command

    def sent(self, command: SentCommand, connection: int) -> None:
        """Note on which connection a command goes out."""
        if command.find:
            command.find.connection = connection

    def confirm(self, command: SentCommand) -> None:
        """Raise `Unsafe` if another client has used a finder while a result was being computed."""
        if self._per_part or not command.needs_earlier_finds:
            return
        mine = self._parts.get(command.request.part, {})
        for step in sorted(command.reads):
            if step in mine and self._another_has_used(step):
                raise Unsafe(
                    f"The result of {command.request.key} for part {command.request.part_id!r} "
                    f"is not returned: {_ANOTHER_CLIENT} has used step {step} meanwhile, so it "
                    "could come from another part's features. Find this part again."
                )

    def end(self, command: SentCommand, error: BaseException | None) -> None:
        """Note how a command has ended. Only the first call for a command counts."""
        with self._changed:
            if command.has_ended:
                return
            command.has_ended = True
            request = command.request
            find = command.find
            if find and request.finds is not None:
                find.state = _State.DONE if error is None else _State.FAILED
                holders = self._holders[request.finds]
                if find in holders and _left_nothing(request, error):
                    holders.remove(find)
                elif find in holders:
                    del holders[: holders.index(find)]
            if error is None:
                for used in command.uses:
                    used.answered.append(request.question)
            if request.key in ASYNCHRONOUS:
                self._reading.subtract(command.reads)
                if find:
                    self._finding[request.part] -= 1
                if not self._finding[request.part]:
                    del self._finding[request.part]
                self._changed.notify_all()

    # What the finders hold

    def _new_find(self, request: CommandString, step: int, station: Station | None) -> _Find:
        holders = self._holders.get(step)
        return _Find(
            next(self._numbers),
            request.part,
            repr(request.part_id),
            _State.RUNNING,
            processes=request.processes,
            for_task=station.task if station else None,
            previous=holders[-1].number if holders else -1,
        )

    def _remember(self, part: bytes, step: int, find: _Find) -> None:
        self._parts.setdefault(part, {})[step] = find
        self._parts.move_to_end(part)
        if len(self._parts) > _PARTS_KEPT:
            self._parts.popitem(last=False)

    def _claim(self, step: int) -> None:
        """Tell the other clients on this computer that this one uses the step's finder now."""
        for each in self.finder(step):
            last = self._session.record.read(_note(each))
            if last == self._signature():
                continue
            if last is not None:
                other = _Find(next(self._numbers), None, _ANOTHER_CLIENT, _State.DONE)
                self._holders[each] = [other]
            self._session.record.write(_note(each), self._signature())

    def _another_has_used(self, step: int) -> bool:
        return self._session.record.read(_note(step)) not in (None, self._signature())

    def _signature(self) -> str:
        return f"{os.getpid()} {self._name}"  # A forked child is another client.

    def _awaited(self, request: CommandString) -> str:
        if request.is_computation and self._finding[request.part]:
            return "the result of a find for this part"
        # Even under the same part ID: some programs give every part the same one.
        if request.finds is not None and self._reading[request.finds] and not self._per_part:
            return "the result that is being computed from this finder's last part"
        return ""

    # What a computation needs

    def _learn(self, finders: list[list[int]]) -> frozenset[int]:
        """Note which steps make one finder, unless the application has said so. Return them all."""
        for steps in finders:
            for step in set(steps) - self._listed:
                if not set(steps) <= set(self.finder(step)):
                    self._finders[step] = steps
        return self._whole_finders(itertools.chain(*finders))

    def _whole_finders(self, steps: Iterable[int]) -> frozenset[int]:
        return frozenset(each for step in steps for each in self.finder(step))

    def _needed(
        self, task: int | None, finds: dict[int, _Find], station: Station | None
    ) -> frozenset[int]:
        """Return the steps that `task` may compute from. `finds` are the part's."""
        named = station.steps if station else frozenset()
        if task in self._finds_of:
            return self._whole_finders(self._finds_of[task] | named)
        if station:
            # Nothing says which task a single command was meant for.
            single = {step for step, find in finds.items() if find.for_task is None}
            return self._whole_finders(named | single)
        if task not in self._used_so_far:
            # Nothing says which finders it uses, so it may use any.
            return self._whole_finders(finds if self._external else self._finder_steps.union(finds))
        own = {step for step, find in finds.items() if find.for_task in (None, task)}
        return self._whole_finders(own | self._used_so_far[task])

    def _check(
        self,
        request: CommandString,
        needed: frozenset[int],
        finds: dict[int, _Find],
        connection: int | None,
    ) -> None:
        """Raise `Unsafe` unless each needed step holds the features of the request's part."""
        earlier = sorted((needed & finds.keys()) - {request.finds})
        failed = [step for step in earlier if finds[step].state is not _State.DONE]
        for step in failed + earlier:  # A failed find explains the rest.
            if problem := self._problem(step, finds, connection):
                advice = "Find this part again."
                if request.computes not in self._finds_of:
                    advice += f" {_advice(request.computes)}"
                raise refusal(request, problem, advice)
        if self._external:
            return
        if not needed or needed.isdisjoint(finds):
            raise refusal(
                request,
                "this client has not found the part",
                "Check the part ID, and find the part first. If another controller sends the "
                "finds, give external_finds=True.",
            )
        if missing := needed - finds.keys():
            raise refusal(
                request,
                f"this client has not found the part at step {min(missing)}",
                f"Find it there first. {_advice(request.computes)}",
            )
        if all(request.question in finds[step].answered for step in needed):
            raise refusal(
                request,
                "it has been answered already, and the part has not been found again since",
                "If this is a new part, find it first. If it is the same, use the earlier result.",
            )

    def _problem(self, step: int, finds: dict[int, _Find], connection: int | None) -> str:
        """Return why the step may not hold the features of the part that has `finds`, or ""."""
        find = finds[step]
        if find.state is not _State.DONE:
            return f"its last find at step {step} failed or was not sent"
        if not self._per_part:
            holder = self._holders[step][-1]
            if self._another_has_used(step):
                return f"step {step} was last used for {_ANOTHER_CLIENT}"
            if holder.part != find.part:
                return f"step {step} was last used for {holder.purpose}"
        if find.connection != connection:
            return CONNECTION_ENDED
        return "" if find.processes else self._image_problem(step, finds)

    def _image_problem(self, step: int, finds: dict[int, _Find]) -> str:
        """An image counts only for the next find that processes, at its finder's last step."""
        image = finds[step]
        if step in self._finders:
            last_step = self._finders[step][-1]
            later = [finds[last_step]] if last_step in finds else []
        else:
            later = list(finds.values())
        processing = [find for find in later if find.processes and find.number > image.number]
        if not processing:
            return f"its image at step {step} was never processed"
        is_used_up = step in self._finders and processing[0].previous > image.number
        if is_used_up and not self._per_part:
            return f"its image at step {step} was used up by an earlier find"
        return ""


def refusal(request: CommandString, problem: str, advice: str) -> Unsafe:
    """Return the error for a computation that is not sent."""
    return Unsafe(
        f"{request.key} for part {request.part_id!r} was not sent: {problem}, so the answer could "
        f"come from another part's features. {advice}"
    )


def _advice(task: int | None) -> str:
    return (
        f"If task {task} does not use that step, name its finders with declare_finders(), or give "
        "the exported command sequence as application=."
    )


def _note(step: int) -> str:
    return f"last client at step {step}"


def _left_nothing(request: CommandString, error: BaseException | None) -> bool:
    """Tell whether a find surely did not run. One that ran and failed may have left features."""
    if isinstance(error, LinkError):
        return not error.outcome_unknown
    if isinstance(error, Busy):
        # In a one-step command it may be the task after the find that is busy.
        return not request.is_computation or error.step == request.finds
    return False
