"""The workflows that show how well a station measures, and how good its calibration is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import cast

from .. import accuracy
from .._core import callbacks
from .._values import arguments
from ..errors import NothingFound, Unsafe
from ..geometry import Numbers, Pose2D, coerce
from ..progress import ProgressOption, Reporting
from . import stage_fit
from .commissioning import MIN_ROTATION, Commissioning
from .measuring import Measuring, Order
from .motion import At, Move, brief, locator, mean_pose, mover, require_inside
from .requests import Computation, Finders, Step
from .results import Alignment, Measurement


class Checks(Commissioning):
    """A check makes no correction, and changes nothing on the device."""

    def repeatability(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        samples: int = 10,
        move: Move | None = None,
        away: Numbers | None = None,
        progress: ProgressOption = None,
    ) -> accuracy.Spread:
        """Measure one still part `samples` times as `align` does, and make no correction.

        Return the spread of the poses to go to, in mm and degrees. With `move` and the pose `away`,
        the stage goes there and back between two samples, so the spread includes its own.
        """
        order = self._order(finders, self._requests.pose(step), part_id, None)
        with self._session.workflow("repeatability", part_id=part_id) as event:
            results = self._repeat("repeatability", order, at, samples, move, away, progress)
            poses = [cast(Alignment, result).pose for result in results]
            spread = accuracy.spread("Repeatability", poses, device=self._device())
            event.result = spread
        return spread

    def measurement_repeatability(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        samples: int = 10,
        names: Sequence[str] | None = None,
        move: Move | None = None,
        away: Numbers | None = None,
        progress: ProgressOption = None,
    ) -> accuracy.ValueSpread:
        """Inspect one still part `samples` times, and return each value's mean, sigma and range.

        `names` has a name for each value. Without it they are "value 0", "value 1" and so on.
        `move` and `away` are as in `repeatability`. Raises `Unsafe` if a sample lacks a value.
        """
        order = self._order(finders, self._requests.measurement(step), part_id, None)
        if names is not None and (isinstance(names, str) or len(set(names)) != len(names)):
            raise ValueError(f"names must be a list with each name once, not {names!r}")
        name = "measurement_repeatability"
        with self._session.workflow(name, part_id=part_id) as event:
            results = self._repeat(name, order, at, samples, move, away, progress)
            readings = _readings(cast("list[Measurement]", results), names)
            spread = accuracy.value_spread("Repeatability", readings, device=self._device())
            event.result = spread
        return spread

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
    ) -> accuracy.CalibrationCheck:
        """Measure one part that is fixed on the stage, as `align` does, from each of `views`.

        A good calibration gives the same pose to go to from each. A linear fit gives the error of
        the largest correction among the views, and its `cause`: "good", "swapped_axes",
        "reversed_axis", "scale", "mount", "skew", "centre", "outlier" or "unexplained". A centre of
        rotation counts in full if it is shown to be wrong, or if noise could hide over 1.5 mm.

        The `figures` are "scale x", "scale y" and "scale theta" in percent, where -100 is reversed;
        "turn" and "skew" of the axes in degrees; and "centre x" and "centre y", the centre's error.

        `calibration_grid` makes good views. Views that cannot show an error raise `Unsafe` before
        the first move. A view in which the part is not found is skipped, and listed in `missed`.
        `move`, `at` and `min_rotation` are as in `calibrate_motion_guided`.
        """
        order = self._order(finders, self._requests.pose(step), part_id, None)
        goals = self._checked_targets("views", views)
        go = mover(move)
        at = None if at is None else callbacks.checked("at", at)
        accuracy.require_different(goals)
        accuracy.require_rotation(goals, arguments.number("min_rotation", min_rotation))
        axes = stage_fit.moved_axes(goals)
        if lack := stage_fit.shortcoming(goals, axes):
            raise Unsafe(f"These views cannot show an error: {lack}. Use calibration_grid().")
        moves = accuracy.CalibrationMoves("stage")
        seen: list[stage_fit.View] = []
        missed: dict[int, NothingFound] = {}
        with (
            self._session.workflow("check_calibration", part_id=part_id) as event,
            Reporting(progress, "Calibration check") as report,
        ):
            with self._measuring("check_calibration", order) as measuring:
                measuring.connect()
                for index, goal in enumerate(goals):
                    reached = go(goal)
                    moves.add(goal, reached)
                    try:
                        value, places = measuring.measure(locator(at, otherwise=reached))
                    except NothingFound as error:
                        missed[index] = error
                        report(index + 1, len(goals), "not found")
                        continue
                    target = cast(Alignment, value).pose
                    seen.append(stage_fit.View(index, mean_pose(places), target))
                    report(index + 1, len(goals), brief(target))
            _require_enough(seen, axes, missed)
            check = stage_fit.check(seen, axes, tuple(missed), self._device())
            event.result = check
        return check

    def _device(self) -> str:
        return f"AlignPlus at {self._settings.address}"

    def _repeat(
        self,
        name: str,
        order: Order,
        at: At,
        samples: int,
        move: Move | None,
        away: Numbers | None,
        progress: ProgressOption,
    ) -> list[object]:
        """Return the result of each sample."""
        samples = accuracy.checked_samples(samples)
        where = locator(at)
        if (move is None) != (away is None):
            raise ValueError("give both move= and away=, or neither")
        go = None if move is None else mover(move)
        aside = None if away is None else coerce(Pose2D, "away", away)
        require_inside(self._limits, None, aside)
        with (
            Reporting(progress, "Repeatability") as report,
            self._measuring(name, order) as measuring,
        ):
            first, places = measuring.measure(where)
            results = [first]
            home = places[0]
            report(1, samples, "measured")
            moves = accuracy.CalibrationMoves("stage")
            moves.add(home, home)  # So that the first move away is judged too.
            while len(results) < samples:
                if go and aside is not None:
                    moves.add(aside, go(aside))
                    back = go(home)
                    moves.add(home, back)
                    if not callable(at):
                        where = locator(back)
                results.append(measuring.measure(where)[0])
                report(len(results), samples, "measured")
        return results

    def _order(
        self, finders: Finders, asked: Computation, part_id: str, user_string: str | None
    ) -> Order:
        requests = self._requests
        return Order(requests.finders(finders), asked, requests.part(part_id, user_string))

    def _measuring(self, name: str, order: Order) -> Measuring:
        return Measuring(self._sender, self._requests, name, order)


def _readings(results: list[Measurement], names: Sequence[str] | None) -> dict[str, list[float]]:
    if names is None:
        names = [f"value {index}" for index in range(len(results[0].values))]
    readings: dict[str, list[float]] = {name: [] for name in names}
    for sample, result in enumerate(results, 1):
        if not result.values or len(result.values) != len(names):
            raise Unsafe(
                f"Sample {sample} has {len(result.values)} values, where {len(names) or 'some'} "
                "were expected. Check names=, and which values the inspection sends."
            )
        for name, value in zip(names, result.values, strict=True):
            if value is None:
                raise Unsafe(
                    f"AlignPlus could not measure {name} in sample {sample}, so its spread is not "
                    "known. Check that the features are found each time."
                )
            readings[name].append(value)
    return readings


def _require_enough(
    seen: list[stage_fit.View], axes: list[str], missed: dict[int, NothingFound]
) -> None:
    """Raise unless the views that gave a pose can show an error."""
    first_miss = next(iter(missed.values()), None)
    if first_miss and not seen:
        raise first_miss
    if lack := stage_fit.shortcoming([view.stage for view in seen], axes):
        advice = "Check that at= does not take the stage back to fixed positions."
        if missed:
            advice = f"The part was not found in the views {list(missed)}. Keep it in view."
        raise Unsafe(
            f"The poses at which the images were taken cannot show an error: {lack}. {advice}"
        ) from first_miss
