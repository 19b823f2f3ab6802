"""A production: one pick after another, with the next image taken while the robot works.

The device works by itself between a start and its fetch. So looking ahead is only a start at the
end of one pick, and the fetch at the beginning of the next. Meanwhile the client is free for
another project.
"""

from __future__ import annotations

import logging
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent import futures
from contextlib import AbstractContextManager
from time import monotonic
from types import TracebackType
from typing import Any, Generic, TypeVar

import attrs

from .._core import scope
from ..errors import (
    LinkError,
    NothingFound,
    OutOfBounds,
    OutOfOrder,
    ProtocolError,
    Stopped,
    Unreachable,
    Unsafe,
    VisionError,
)
from ..geometry import Pose
from .commands import VIZ
from .cycle import Cycle
from .results import Path, Target, Targets

R = TypeVar("R")
P = TypeVar("P")
T = TypeVar("T", bound="_Production[Any, Any]")

log = logging.getLogger("visionclient")

#: If others need the device, a fetch is put off for this share of the run's expected time.
_SHARE_PUT_OFF = 0.8
#: A fetch that takes less than this share of the run's age has found its result waiting.
_SHARE_OF_A_QUICK_FETCH = 0.05


class BinEmpty(NothingFound):
    """The region of interest holds no point cloud: the bin is empty, or it is not in its place.

    A bin's `pick()` has seen that in two images, and a planner's in only one.
    """


class NothingRecognised(NothingFound):
    """Mech-Vision has recognised no part. Something may still lie in the bin."""


class NothingPickable(NothingFound):
    """Parts were recognised, but each is outside the limits or near a pick that has failed."""


@attrs.frozen(eq=False, repr=False)
class Pick:
    """One part to pick, inside `with bin.pick() as pick`."""

    #: The targets that may be picked, best first, with their `time`, `project` and `recipe`.
    targets: Targets
    _on_failure: Callable[[Pose], None]

    @property
    def target(self) -> Target:
        """The best target that may be picked."""
        return self.targets[0]

    def failed(self, target: Target | None = None) -> None:
        """Say that the part was not picked, so that its place is passed over until a refill.

        Give `target` if it was another of `targets` that you tried. Nothing is sent.
        """
        if not isinstance(target, Target | None):
            raise TypeError(f"target must be one of pick.targets, not {target!r}")
        self._on_failure((target or self.target).pose)

    def __repr__(self) -> str:
        return f"<Pick of {self.target}>"


@attrs.frozen(eq=False, repr=False)
class PlannedPick:
    """One path to drive, inside `with planner.pick() as pick`."""

    #: The waypoints, from the start that the production was given.
    path: Path[Any]

    def __repr__(self) -> str:
        return f"<Pick along {self.path!r}>"


class _LookAhead(Generic[R]):
    """A cycle that has been started before its result is needed."""

    def __init__(self, cycle: Cycle[R]) -> None:
        self._cycle = cycle
        self._began = monotonic()
        self._future: futures.Future[R] | None = None
        self._last_use: object = None
        self.product = cycle.product()
        if cycle.order.is_one_step:
            # An adapter answers only when its result is there, so a thread must wait for it.
            pool = futures.ThreadPoolExecutor(1, "visionclient look-ahead")
            self._future = pool.submit(self._start_and_fetch)
            pool.shutdown(wait=False)
        else:
            self._started = cycle.start()
            cycle.driver.projects[cycle.order.source].disown(self._started.ticket)

    @property
    def age(self) -> float:
        """The seconds since the start."""
        return monotonic() - self._began if self._future else self._started.ticket.age

    def wait_for_thread(self) -> None:
        """Return once no thread of ours can cause an image to be taken."""
        if future := self._future:
            waiter = self._cycle.driver.session.waiter
            waiter.wait(math.inf, lambda seconds: futures.wait([future], seconds).done)

    def result(self) -> R:
        """Return the result, once `wait_for_thread` has returned."""
        if self._future is None:
            return self._cycle.finish(self._started)
        if self._cycle.last_use(self._cycle.order.source) != self._last_use:
            raise Unsafe(
                "The project has been used since it was started ahead, so the parts may have "
                "moved. Call pick() again."
            )
        return self._future.result()

    def _start_and_fetch(self) -> R:
        with self._cycle.driver.session.turn(self._cycle.name):
            try:
                return self._cycle.start_and_fetch()
            finally:
                self._last_use = self._cycle.last_use(self._cycle.order.source)


class _Production(ABC, Generic[R, P]):
    """What a bin and a planner share. `R` is the device's result, and `P` the pick."""

    def __init__(self, cycle: Cycle[R], max_age: float) -> None:
        self._driver = cycle.driver
        self._project = cycle.project
        self._max_age = max_age
        self._ahead: _LookAhead[R] | None = None
        self._is_picking = threading.Lock()
        self._has_ended = False
        self._run_time: float | None = None
        self._turns_of_others = self._driver.session.record.turns_of_others

    def __enter__(self: T) -> T:
        return self

    def __exit__(self, *details: object) -> None:
        self._has_ended = True
        ahead, self._ahead = self._ahead, None
        if ahead:
            with scope.shielded():  # Or its thread might connect again after the client's close.
                ahead.wait_for_thread()

    def _open_pick(self) -> P:
        if self._has_ended:
            raise Stopped("This production has ended. Begin another with production().")
        if not self._is_picking.acquire(blocking=False):
            raise Unsafe(
                "A pick of this production is still open, so the arm may be in the camera's view. "
                "Leave its block before the next pick()."
            )
        try:
            with self._driver.session.workflow("pick", project=self._project) as workflow:
                if self._ahead:
                    self._ahead.wait_for_thread()
                ahead, self._ahead = self._ahead, None
                pick, workflow.result = self._next_pick(ahead)
            return pick
        except BaseException:
            self._is_picking.release()
            raise

    def _close_pick(self, pick: P, error: BaseException | None, look_ahead: bool) -> None:
        """After an exception the arm may be anywhere, so no image is taken."""
        try:
            self._after_pick(pick, error)
            if error is None and look_ahead and not self._has_ended:
                self._look_ahead()
        finally:
            self._is_picking.release()

    @abstractmethod
    def _next_pick(self, ahead: _LookAhead[R] | None) -> tuple[P, R]:
        """Return the next pick, and the result from which it is taken."""

    def _after_pick(self, pick: P, error: BaseException | None) -> None:
        """Learn from the way in which a pick's block has ended."""

    @abstractmethod
    def _look_ahead(self) -> None:
        """Start the next cycle if that is safe. The robot holds a part, so this must not fail."""

    def _device_is_shared(self) -> bool:
        """Tell whether another thread, task or client uses the device too. Ask once a pick."""
        turns_of_others = self._driver.session.record.turns_of_others
        has_other_clients = turns_of_others != self._turns_of_others
        self._turns_of_others = turns_of_others
        return has_other_clients or self._driver.projects.has_other_callers()

    def _fetch(self, ahead: _LookAhead[R], is_shared: bool) -> R:
        """Return the result of `ahead`, and learn from it how long a run takes.

        A fetch keeps the device until the run ends, and no command tells whether it has ended. So
        if another robot needs the device, we stay away for most of the shortest run so far.
        """
        if is_shared and self._run_time:
            self._driver.session.pause(self._run_time * _SHARE_PUT_OFF - ahead.age)
        asked_at = ahead.age
        result = ahead.result()
        age = ahead.age
        if age - asked_at < age * _SHARE_OF_A_QUICK_FETCH:
            self._run_time = None  # The run may have become much shorter.
        else:
            self._run_time = min(age, self._run_time or age)
        return result

    def _kind_of_nothing(self, error: NothingFound) -> type[NothingFound]:
        return BinEmpty if error.code in self._driver.wire.no_cloud_statuses else NothingRecognised


class Bin(_Production[Targets, Pick]):
    """The parts that one Mech-Vision project sees, inside `with vision.production() as bin`."""

    def __init__(
        self,
        locating: Callable[[int], Cycle[Targets]],
        count: int,
        max_age: float,
        skip_radius: float,
    ) -> None:
        super().__init__(locating(count), max_age)
        self._locating = locating
        self._count = count
        self._skip_radius = skip_radius
        self._failed: list[Pose] = []
        self._product: object = None
        self._had_nothing_pickable = False
        self._was_refilled = False
        self._last_use_of_viz: object = None

    def __repr__(self) -> str:
        return f"<Bin of Mech-Vision project {self._project} at {self._driver.wire.link.name}>"

    def pick(self, *, look_ahead: bool = True) -> AbstractContextManager[Pick]:
        """Return a block that gives the best part that may be picked.

        Enter it and leave it only while the arm is out of the camera's view. The next image is
        taken when it ends, unless it raises or `look_ahead` is False. An `Unreachable` that leaves
        the block counts as `pick.failed()`.

        If an image has nothing to pick, a second one is taken. If that has nothing either, this
        raises `BinEmpty`, `NothingRecognised` or `NothingPickable`. All three are `NothingFound`.
        It also raises what `locate` does, and `Unsafe` inside another pick of the same bin.
        """
        return _PickBlock(self._open_pick, self._close_pick, look_ahead)

    def refilled(self) -> None:
        """Say that the bin has been refilled or shaken. Nothing is sent.

        The failed picks are forgotten, and the next pick takes a new image. Without this call, they
        are forgotten only once the bin has run out, or has a part again after `NothingPickable`.
        """
        self._failed.clear()
        self._was_refilled = True

    def _next_pick(self, ahead: _LookAhead[Targets] | None) -> tuple[Pick, Targets]:
        cycle = self._locating(self._count)
        product = cycle.product()
        if product != self._product:
            self._failed.clear()
            self._run_time = None
        # Mech-Viz may have run this project, and the robot may have picked by its plan.
        has_planned = cycle.last_use(VIZ) != self._last_use_of_viz
        if ahead and (self._was_refilled or has_planned or product != ahead.product):
            ahead = None
        self._was_refilled = False
        try:
            targets = self._pickable(lambda: self._take_image(cycle, ahead))
        except NothingFound as first:
            targets = self._look_again(first)
        finally:
            self._product = product
        if self._had_nothing_pickable:  # Then somebody has refilled the bin, or shaken it.
            self._had_nothing_pickable = False
            self._failed.clear()
        return Pick(targets, self._failed.append), targets

    def _take_image(self, cycle: Cycle[Targets], ahead: _LookAhead[Targets] | None) -> Targets:
        """Return the image that was taken ahead if it still holds, and else a new one."""
        is_shared = self._device_is_shared()
        if ahead and ahead.age > self._max_age:
            ahead = None
        if is_shared and cycle.order.position.is_of_the_moment and not cycle.order.is_one_step:
            ahead = _LookAhead(cycle)  # So that the device is free between the start and the fetch.
        if ahead:
            try:
                return self._fetch(ahead, is_shared)
            except (Unsafe, OutOfOrder, LinkError, ProtocolError) as error:
                log.info("The image that was taken ahead is taken again: %s", error.message)
        return cycle.start_and_fetch()

    def _look_again(self, first: NothingFound) -> Targets:
        """Take the second image. It has no count, which may have hidden a part that we may pick."""
        try:
            return self._pickable(self._locating(0).start_and_fetch)
        except NothingFound as second:
            # The bin is empty only if both images say so.
            verdict = first if isinstance(second, BinEmpty) else second
        self._had_nothing_pickable = isinstance(verdict, NothingPickable)
        if not self._had_nothing_pickable:
            self._failed.clear()
        raise verdict

    def _pickable(self, take_image: Callable[[], Targets]) -> Targets:
        """Return the targets of an image that may be picked, or raise why there are none."""
        has_outside = False
        try:
            found = take_image()
        except OutOfBounds as error:
            found = error.partial
            has_outside = True
        except NothingFound as error:
            raise _as(self._kind_of_nothing(error), error) from None
        allowed = tuple(target for target in found if not self._is_near_failure(target))
        if not allowed:
            reasons = ["outside the limits"] if has_outside else []
            if found:
                reasons.append("near a pick that has failed")
            meaning = f"every part that was recognised is {' or '.join(reasons)}"
            hint = "Shake or refill the bin, or check the limits."
            message = f"In project {self._project}, {meaning}. {hint}"
            raise NothingPickable(message, meaning=meaning, hint=hint)
        return attrs.evolve(found, items=allowed)

    def _is_near_failure(self, target: Target) -> bool:
        return any(target.pose.distance(pose) <= self._skip_radius for pose in self._failed)

    def _after_pick(self, pick: Pick, error: BaseException | None) -> None:
        if isinstance(error, Unreachable):
            pick.failed()

    def _look_ahead(self) -> None:
        cycle = self._locating(self._count)
        if cycle.order.position.is_of_the_moment:
            return
        try:
            self._last_use_of_viz = cycle.last_use(VIZ)
            self._ahead = _LookAhead(cycle)
        except VisionError as error:  # The next pick tries again, and raises if it must.
            log.info("No image could be taken ahead: %s", error.message)


class Planner(_Production[Path[Any], PlannedPick]):
    """The paths that Mech-Viz plans, inside `with mm.viz.production(...) as planner`."""

    def __init__(self, cycle: Cycle[Path[Any]], max_age: float) -> None:
        super().__init__(cycle, max_age)
        self._cycle = cycle
        self._failure: VisionError | None = None

    def __repr__(self) -> str:
        return f"<Planner of Mech-Viz at {self._driver.wire.link.name}>"

    def pick(self, *, look_ahead: bool = True) -> AbstractContextManager[PlannedPick]:
        """Return a block that gives the next path.

        Enter it and leave it only while the arm is out of the camera's view. With a taught start,
        the next path is planned when it ends, unless it raises. Give `look_ahead=False` for the
        last pick, because each plan may advance the index of a pallet.

        For the same reason, nothing is ever planned a second time unasked. This raises `Unsafe` for
        a plan that has gone stale, and otherwise what `plan` does. A `NothingFound` is a `BinEmpty`
        or a `NothingRecognised`. After any error, the next `pick()` plans anew.
        """
        return _PickBlock(self._open_pick, self._close_pick, look_ahead)

    def _next_pick(self, ahead: _LookAhead[Path[Any]] | None) -> tuple[PlannedPick, Path[Any]]:
        failure, self._failure = self._failure, None
        if failure:
            raise failure
        if ahead and ahead.age > self._max_age:
            raise _stale(f"it is {ahead.age:.1f} s old, and max_age is {self._max_age:g} s")
        if ahead and ahead.product != self._cycle.product():
            raise _stale("a recipe or another setting has changed since")
        try:
            if ahead:
                path = self._fetch(ahead, self._device_is_shared())
            else:
                path = self._cycle.start_and_fetch()
        except NothingFound as error:
            raise _as(self._kind_of_nothing(error), error) from None
        except OutOfOrder as error:
            if ahead is None:
                raise
            raise _stale("Mech-Viz no longer has it, perhaps because of a restart") from error
        return PlannedPick(path), path

    def _look_ahead(self) -> None:
        if self._cycle.order.position.taught is None:
            return
        try:
            self._ahead = _LookAhead(self._cycle)
        except VisionError as error:  # The start may have run, so it is not simply sent again.
            self._failure = error


class _PickBlock(Generic[P]):
    """A plain class, so that whatever the user's code raises in the block passes unchanged."""

    def __init__(
        self,
        begin: Callable[[], P],
        end: Callable[[P, BaseException | None, bool], None],
        look_ahead: bool,
    ) -> None:
        self._begin = begin
        self._end = end
        self._look_ahead = look_ahead

    def __enter__(self) -> P:
        self._pick = self._begin()
        return self._pick

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._end(self._pick, error, self._look_ahead)


def _as(kind: type[NothingFound], error: NothingFound) -> NothingFound:
    """Return `error` as the class that says more exactly what is lacking."""
    return kind(
        error.message,
        code=error.code,
        command=error.command,
        meaning=error.meaning,
        hint=error.hint,
    )


def _stale(reason: str) -> Unsafe:
    return Unsafe(
        f"The path that was planned ahead is stale: {reason}. It is not planned again unasked, "
        "because each plan may advance the index of a pallet. Set that index right, and call "
        "pick() again."
    )
