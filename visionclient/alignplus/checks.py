"""The workflows that show how well a station measures, and how good its calibration is."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import cast

from .. import accuracy
from .._core import callbacks
from .._values import arguments
from ..geometry import Numbers
from ..progress import ProgressOption, reporting
from .commissioning import MIN_ROTATION, Commissioning
from .measuring import Measuring, Order
from .motion import At, Move, brief, locator, mover
from .requests import Computation, Finders, Step
from .results import Alignment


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
        progress: ProgressOption = None,
    ) -> accuracy.Spread:
        """Measure one still part `samples` times as `align` does, and make no correction.

        Return the spread of the poses to go to, in mm and degrees.
        """
        order = self._order(finders, self._requests.pose(step), part_id, None)
        samples, where = accuracy.checked_samples(samples), locator(at)
        poses = []
        with (
            self._session.workflow("repeatability", part_id=part_id) as event,
            reporting(progress, "Repeatability") as report,
            self._measuring("repeatability", order) as measuring,
        ):
            for done in range(1, samples + 1):
                poses.append(cast(Alignment, measuring.measure(where)[0]).pose)
                report(done, samples, brief(poses[-1]))
            event.result = result = accuracy.spread("Repeatability", poses)
        return result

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
        order = self._order(finders, self._requests.pose(step), part_id, None)
        goals, go = self._checked_targets("views", views), mover(move)
        at = None if at is None else callbacks.checked("at", at)
        accuracy.require_different(goals)
        accuracy.require_rotation(goals, arguments.number("min_rotation", min_rotation))
        moves = accuracy.CalibrationMoves("stage")
        poses = []
        with (
            self._session.workflow("check_calibration", part_id=part_id) as event,
            reporting(progress, "Calibration check") as report,
            self._measuring("check_calibration", order) as measuring,
        ):
            measuring.connect()
            for done, goal in enumerate(goals, 1):
                reached = go(goal)
                moves.add(goal, reached)
                value, _ = measuring.measure(locator(at, otherwise=reached))
                poses.append(cast(Alignment, value).pose)
                report(done, len(goals), brief(poses[-1]))
            event.result = result = accuracy.spread("Calibration check", poses)
        return result

    def _order(
        self, finders: Finders, asked: Computation, part_id: str, user_string: str | None
    ) -> Order:
        requests = self._requests
        return Order(requests.finders(finders), asked, requests.part(part_id, user_string))

    def _measuring(self, name: str, order: Order) -> Measuring:
        return Measuring(self._sender, self._requests, name, order)
