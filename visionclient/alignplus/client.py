"""The AlignPlus client: its constructor, and the workflows that align and inspect a part."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import attrs

from .. import accuracy
from .._core import callbacks
from .._values import arguments
from .._values.arguments import RecordOption
from ..errors import NotConverged
from ..geometry import Numbers, Pose2D, coerce
from ..progress import ProgressOption, Report
from ..retry import DEFAULT_RETRY, Retry
from .application import Application
from .codec import ACQUIRE_ONLY
from .commissioning import MIN_ROTATION, Commissioning
from .motion import At, Move, brief, locator, mover, offset_between
from .requests import Draft, Step, Task
from .results import Alignment, Measurement, Mode, Regions
from .schemes import AlignPlusSettings

T = TypeVar("T")

#: One finder's name, or a list of finders: each a name, or the list of its StepIDs.
Finders = Step | Iterable[Task]

MAX_ROUNDS = 1000


class AlignPlus(Commissioning):
    """Cognex AlignPlus. Build one with `AlignPlus.tcp`.

    In the workflows, `at` is the stage's pose, or a function that is given a StepID, moves there
    and returns the pose reached. `move` is given a pose, moves, and returns the pose reached or
    None. An exception from either ends the workflow, and nothing more is sent.
    """

    @classmethod
    def tcp(
        cls,
        host: str,
        port: int,
        *,
        results_port: int | None = None,
        results_listen: int | tuple[str, int] | None = None,
        application: Application | None = None,
        encoding: str = "ascii",
        features_per_part: bool = False,
        external_finds: bool | None = None,
        timeout: float = 10.0,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
    ) -> AlignPlus:
        """Talk to CommandsFromPLC.

        Asynchronous commands need ResultsToPLC too. Give the port that it dials as
        `results_listen`: it is opened on the address by which this computer reaches the device,
        unless you give (address, port). If ResultsToPLC is a server, give `results_port` instead.

        Set `features_per_part` only if the application keeps a part's features while the same
        finder goes on to the next part.

        `external_finds` says whether another controller sends finds too. It decides about a part
        that this client has not found at every step: True computes, False raises `Unsafe`, and
        None computes and issues `UncheckedWarning`.
        """
        return cls(AlignPlusSettings.from_arguments(locals()))

    def declare_finders(self, step: Step, finders: Finders) -> None:
        """Tell the client which finders the computing task `step` uses. Nothing is sent.

        Before each command for that task, the client then checks all these finders and no others.
        Call it again when they change.
        """
        self._features.declare_finders(self._requests.step(step), self._finder_steps(finders))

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
        user_string: str | None = None,
        progress: ProgressOption = None,
    ) -> Alignment:
        """Find the part with each finder and compute where to move: LF at each step, LFGP last.

        With `move`, go there; it gets an absolute pose in either mode. With `tolerance` (mm,
        degrees) too, measure and move until the correction is within it, or raise `NotConverged`
        after `rounds` measurements.
        """
        finds, last, uses = self._finds(finders, step, part_id, user_string)
        finds.append((last, self._requests.pose("LFGP", last, step, part_id, mode, user_string)))
        where, go = locator(at), None if move is None else mover(move)
        rounds = arguments.integer("rounds", rounds, 1, MAX_ROUNDS)
        limit = None if tolerance is None else arguments.numbers("tolerance", tolerance, 2)
        if limit and (go is None or min(limit) < 0):
            raise ValueError("tolerance= is (mm, degrees), neither below 0, and needs move=")
        corrections: list[Pose2D] = []
        with self._workflow(progress, "Alignment") as report:
            while True:
                result, here = self._sequence(
                    finds, uses, where, Alignment, None if limit else report
                )
                offset, target = offset_between(here, result)
                corrections.append(offset)
                result = attrs.evolve(result, corrections=tuple(corrections))
                if limit:
                    near = math.hypot(offset.x, offset.y) <= limit[0]
                    within = near and abs(offset.theta) <= limit[1]
                    report(len(corrections), len(corrections) if within else rounds, brief(offset))
                    if within:
                        return result
                    if len(corrections) == rounds:
                        raise NotConverged(
                            f"After {rounds} rounds the correction is still {brief(offset)}. "
                            "Check the calibration, and that the part does not slip.",
                            result=result,
                        )
                reached = go(target) if go else here
                if not limit:
                    return result
                where = where if callable(at) else locator(reached)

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
        """Find a tray of parts and compute a pose a region: LF at each step, LFMGP last."""
        finds, last, uses = self._finds(finders, step, part_id, user_string)
        options = mode, regions, status_only, user_string
        finds.append((last, self._requests.poses("LFMGP", last, step, part_id, *options)))
        with self._workflow(progress, "Alignment") as report:
            return self._sequence(finds, uses, locator(at), Regions, report)[0]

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
        """Find the part and measure it: LF at each step, LFMEA last."""
        finds, last, uses = self._finds(finders, step, part_id, user_string)
        options = request_data, user_string
        finds.append((last, self._requests.measure("LFMEA", last, step, part_id, *options)))
        with self._workflow(progress, "Inspection") as report:
            return self._sequence(finds, uses, locator(at), Measurement, report)[0]

    def repeatability(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        samples: int = 10,
        progress: ProgressOption = None,
    ) -> accuracy.Spread:
        """Measure one still part `samples` times as `align` does, and make no correction.

        Return the spread of the poses to go to, in mm and degrees.
        """
        samples, poses = accuracy.checked_samples(samples), []
        with self._workflow(progress, "Repeatability") as report:
            for done in range(1, samples + 1):
                poses.append(self.align(finders, step, part_id=part_id, at=at).pose)
                report(done, samples, brief(poses[-1]))
        return accuracy.spread("Repeatability", poses)

    def check_calibration(
        self,
        finders: Finders,
        step: Step,
        views: Iterable[Numbers],
        *,
        part_id: str,
        move: Move,
        at: Callable[[int], Numbers | None] | None = None,
        min_rotation: float = MIN_ROTATION,
        progress: ProgressOption = None,
    ) -> accuracy.Spread:
        """Measure one part that is fixed on the stage, as `align` does, from each of `views`.

        A good calibration gives the same pose to go to from each. Return the spread of those poses,
        in mm and degrees. `move`, `at` and `min_rotation` are as in `calibrate_motion_guided`.
        """
        goals = [coerce(Pose2D, "each of views", view) for view in views]
        accuracy.require_different(goals)
        min_rotation, go = arguments.number("min_rotation", min_rotation), mover(move)
        at = None if at is None else callbacks.checked("at", at)
        groups = self._finder_steps(finders)
        self._finds(groups, step, part_id, None)  # Checks the arguments before the stage moves.
        reached, poses = [], []
        with self._workflow(progress, "Calibration check") as report:
            self.open()
            for done, goal in enumerate(goals, 1):
                reached.append(go(goal))
                where = locator(at, otherwise=reached[-1])
                poses.append(self.align(groups, step, part_id=part_id, at=where).pose)
                report(done, len(goals), brief(poses[-1]))
        accuracy.require_rotation(reached, min_rotation)
        return accuracy.spread("Calibration check", poses)

    def _finds(
        self, finders: Finders, computes: Step, part_id: str, user_string: str | None
    ) -> tuple[list[tuple[int, Draft]], int, frozenset[int]]:
        """Draft the LF of every step but the very last.

        Return the drafts, that last StepID, and all the steps that the computation uses.
        """
        groups = self._finder_steps(finders)
        encoded = [step + ACQUIRE_ONLY * (step != steps[-1]) for steps in groups for step in steps]
        find = self._requests.find
        drafts = [(n % ACQUIRE_ONLY, find("LF", n, part_id, user_string)) for n in encoded[:-1]]
        return drafts, encoded[-1], self._features.declare(self._requests.step(computes), groups)

    def _finder_steps(self, finders: Finders) -> list[list[int]]:
        many = isinstance(finders, Iterable) and not isinstance(finders, str)
        tasks: list[Task] = list(finders) if many else [finders]  # type: ignore[arg-type,list-item]
        if not tasks:
            raise ValueError("finders must hold at least one finder")
        if len(tasks) > 1 and not all(isinstance(task, Iterable) for task in tasks):
            raise TypeError("each finder is the list of its steps: [[5, 6]] is one, [[5], [6]] two")
        return [self._requests.steps(task) for task in tasks]

    def _sequence(
        self,
        drafts: list[tuple[int, Draft]],
        uses: frozenset[int],
        go: Callable[[int], Pose2D],
        returns: type[T],
        report: Report | None,
    ) -> tuple[T, Pose2D]:
        """Go to each step and send its command. Return the last result, and where that was."""
        begun = 0
        try:
            for step, draft in drafts:
                here = go(step)
                request = draft(here)
                request.uses = uses
                begun += 1
                result = self._run(request, returns)
                if report:
                    report(begun, len(drafts), f"step {step}")
        except BaseException:
            # The steps that were not reached still hold what they saw before.
            request = attrs.evolve(drafts[0][1]((0, 0, 0)), uses=uses)
            self._features.miss(request, [step for step, _ in drafts[begun:]])
            raise
        return result, here
