"""The AlignPlus client: its constructor, and the workflows that align and inspect a part."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import cast

import attrs

from .._values import arguments
from .._values.arguments import RecordOption
from ..geometry import LimitsOption, Pose2D
from ..progress import ProgressOption, Report, Reporting
from ..retry import DEFAULT_RETRY, Retry
from . import convergence
from .application import Application
from .checks import Checks
from .convergence import MAX_ROUNDS, Size
from .measuring import Measuring, Order
from .motion import At, Move, absolute, brief, locator, mover, offset_between, require_inside
from .requests import Finders, Step
from .results import Alignment, Measurement, Mode, Regions
from .schemes import AlignPlusSettings


class AlignPlus(Checks):
    """Cognex AlignPlus. Build one with `AlignPlus.tcp`.

    In the workflows, `at` is the stage's pose, or a function that is given a StepID, moves there
    and returns the pose reached. `move` is given a pose, moves, and returns the pose reached or
    None. An exception from either ends the workflow, and nothing more is sent. So does a lost
    connection, because a device that has restarted has lost the earlier images.

    A workflow keeps other threads and programs from its own finders only. With ResultsToPLC it
    sends the asynchronous commands, so that other stations need not wait for its images either.
    """

    @classmethod
    def tcp(
        cls,
        host: str,
        port: int,
        *,
        results_port: int | None = None,
        results_listen: int | tuple[str, int] | None = None,
        peer: str | None = None,
        application: Application | None = None,
        limits: LimitsOption = None,
        encoding: str = "ascii",
        features_per_part: bool = False,
        external_finds: bool = False,
        timeout: float = 10.0,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
    ) -> AlignPlus:
        """Talk to CommandsFromPLC.

        Asynchronous commands need ResultsToPLC too. Give the port that it dials as
        `results_listen`: it is opened on the address by which this computer reaches the device,
        unless you give (address, port). Results are taken only from the device's address. Give
        `peer` if the device dials from another one. If ResultsToPLC is a server, give
        `results_port` instead.

        `limits` is the stage's travel in x, y and theta. Each pose that AlignPlus asks the stage to
        go to raises `OutOfBounds` if it lies outside.

        Set `features_per_part` only if the application keeps a part's features while the same
        finder goes on to the next part. Set `external_finds` if another controller sends finds: a
        part that this client has not found at every step is then no longer refused.
        """
        return cls(AlignPlusSettings.from_arguments(locals()))

    def declare_finders(self, step: Step, finders: Finders) -> None:
        """Tell the client which finders the computing task `step` uses. Nothing is sent.

        Before each command for that task, the client then checks all these finders and no others.
        This replaces what the client's `application` says. Call it again when they change.
        """
        self._sender.features.declare(self._requests.step(step), self._requests.finders(finders))

    def align(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        mode: Mode = "abs",
        move: Move | None = None,
        tolerance: tuple[float, float] | None = None,
        rounds: int = 5,
        max_correction: tuple[float, float] | None = None,
        user_string: str | None = None,
        progress: ProgressOption = None,
    ) -> Alignment:
        """Find the part with each finder, and compute where to move.

        It sends LF at each step and LFGP last, or with ResultsToPLC, LFA at each step and GPA.

        With `move`, go there; it gets an absolute pose in either mode. With `tolerance` (mm,
        degrees) too, measure and move until the correction is within it. If `at` takes the stage
        to several places, a later round's correction is the change from where the last move
        ended, and the stage is brought back at the end.

        Raises `NotConverged` after `rounds` measurements, if the stage reports that it has not
        moved or has gone away from its target, and before a correction that is over 1.5 times the
        first and ten times the tolerance.
        Since a turn also moves x and y, each degree of the first correction counts as 1.75 mm.
        It is raised too if the part is aligned, but `at` and `move` disagree on the stage's pose.
        Without `tolerance`, it is raised if the stage reports that it has missed its target by
        over 0.1 mm or 0.1 degrees.

        Raises `OutOfBounds` before a move that leaves the client's `limits`. It does so too if one
        correction, or all of them together, are over `max_correction` (mm, degrees). The first
        correction starts from the pose of the last image. If both numbers of `tolerance` are above
        those of `max_correction`, the two have been swapped, and ValueError is raised.
        """
        order = self._order(finders, self._requests.pose(step, mode), part_id, user_string)
        where = locator(at)
        go = None if move is None else mover(move)
        rounds = arguments.integer("rounds", rounds, 1, MAX_ROUNDS)
        within = Size.checked("tolerance", tolerance)
        largest = Size.checked("max_correction", max_correction)
        if within and largest and within.mm > largest.mm and within.degrees > largest.degrees:
            raise ValueError("tolerance= is larger than max_correction=. Check for a mix-up")
        if within and go is None:
            raise ValueError("tolerance= needs move=, a function that moves the stage")
        with (
            self._session.workflow("align", part_id=part_id) as event,
            Reporting(progress, "Alignment") as report,
            self._measuring("align", order) as measuring,
        ):
            if within and go:
                rule = _Rule(within, largest, rounds, asks_the_stage=callable(at))
                result = self._align_in_rounds(measuring, where, go, rule, report)
            else:
                result = self._align_once(measuring, where, go, largest, report)
            event.result = result
        return result

    def align_many(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        mode: Mode = "abs",
        regions: Iterable[int] | None = None,
        status_only: bool = False,
        user_string: str | None = None,
        progress: ProgressOption = None,
    ) -> Regions:
        """Find a tray of parts as `align` does, and compute a pose a region (LFMGP or MGPA).

        If a pose is outside the client's `limits`, `OutOfBounds.partial` has the other regions.
        """
        asked = self._requests.poses(step, mode, regions, status_only)
        order = self._order(finders, asked, part_id, user_string)
        return cast(Regions, self._measure_once("align_many", "Alignment", order, at, progress))

    def inspect(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        request_data: bool = True,
        user_string: str | None = None,
        progress: ProgressOption = None,
    ) -> Measurement:
        """Find the part as `align` does, and measure it (LFMEA or MEAA)."""
        asked = self._requests.measurement(step, request_data)
        order = self._order(finders, asked, part_id, user_string)
        return cast(Measurement, self._measure_once("inspect", "Inspection", order, at, progress))

    def _measure_once(
        self, name: str, title: str, order: Order, at: At, progress: ProgressOption
    ) -> object:
        where = locator(at)
        with (
            self._session.workflow(name, part_id=order.part.id) as event,
            Reporting(progress, title) as report,
            self._measuring(name, order) as measuring,
        ):
            result, places = measuring.measure(where, report)
            require_inside(self._limits, places[-1], result)
            event.result = result
        return result

    def _align_once(
        self,
        measuring: Measuring,
        where: Callable[[int], Pose2D],
        go: Callable[[Pose2D], Pose2D] | None,
        largest: Size | None,
        report: Report,
    ) -> Alignment:
        result, places, target = self._find_target(measuring, where, report)
        here = places[-1]
        correction = _correction(result, here, target)
        result = attrs.evolve(result, corrections=(correction,))
        convergence.require_small(largest, correction, target)
        if go:
            convergence.require_arrived(result, here, target, go(target))
        return result

    def _align_in_rounds(
        self,
        measuring: Measuring,
        where: Callable[[int], Pose2D],
        go: Callable[[Pose2D], Pose2D],
        rule: _Rule,
        report: Report,
    ) -> Alignment:
        corrections: list[Pose2D] = []
        origin = reached = None  # Where the first correction began, and where the last one ended.
        left = None  # Where the last move began.
        shuttles = False
        while True:
            result, places, target = self._find_target(measuring, where, None)
            here = places[-1]
            correction = _correction(result, here, target)
            is_there = rule.tolerance.holds(correction)
            if reached is None:
                shuttles = convergence.are_apart(places)
            elif shuttles and not is_there:
                # `at` has taken the stage to a camera position since the last move.
                correction = offset_between(reached, target)
            corrections.append(correction)
            result = attrs.evolve(result, corrections=tuple(corrections))
            is_confirmed = rule.tolerance.holds(correction)
            done = len(corrections)
            report(done, done if is_confirmed else rule.rounds, brief(correction))
            if is_there:
                if reached is not None:
                    convergence.require_same_place(result, reached, here, rule.tolerance)
                return result

            if left is not None and reached is not None and not shuttles:
                convergence.require_left(result, left, reached, here)
            origin = here if origin is None else origin
            convergence.require_small(rule.largest, correction, target)
            convergence.require_small(rule.largest, offset_between(origin, target), target)
            convergence.require_not_growing(result, rule.tolerance)
            if done == rule.rounds and not is_confirmed:
                raise convergence.out_of_rounds(result)

            left, reached = here, go(target)
            convergence.require_nearer(result, here, target, reached, rule.tolerance)
            if is_confirmed and rule.tolerance.holds(offset_between(reached, target)):
                return result
            if done == rule.rounds:
                raise convergence.out_of_rounds(result)
            if not rule.asks_the_stage:
                where = locator(reached)

    def _find_target(
        self, measuring: Measuring, where: Callable[[int], Pose2D], report: Report | None
    ) -> tuple[Alignment, Sequence[Pose2D], Pose2D]:
        """Return the result, where the stage stood for each image, and where it is to go."""
        value, places = measuring.measure(where, report)
        result = cast(Alignment, value)
        here = places[-1]
        require_inside(self._limits, here, result)
        return result, places, absolute(result.pose, result.mode, here)


@attrs.frozen
class _Rule:
    """How an alignment of several rounds goes. `asks_the_stage` means that `at` is a function."""

    tolerance: Size
    largest: Size | None
    rounds: int
    asks_the_stage: bool


def _correction(result: Alignment, here: Pose2D, target: Pose2D) -> Pose2D:
    return result.pose if result.mode == "off" else offset_between(here, target)
