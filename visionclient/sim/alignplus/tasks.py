"""The vision tasks: what each command does to the application's state, and what it answers."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterable
from functools import partial

import attrs

from ...geometry import Pose2D
from ..motion import compose, towards
from .cell import Cell, Image, invert, mean, minus
from .grammar import Code, Refusal, Request
from .steps import Kind, Task

#: A result's status, and the numbers after its token and part ID.
Result = tuple[int, list[float]]
#: Ends a running task. It may raise `Refusal`.
Finish = Callable[[], Result]

_DONE, _GO_ON = 1, 2
_PARTS_KEPT = 10_000
_POINTS_KEPT = 10_000
_POSE_TOLERANCE = 0.001  # mm and degrees
_MAKE_CALIBRATIONS = (Kind.LOOP, Kind.HAND_EYE, Kind.CALIBRATION)


@attrs.define
class _HandEye:
    """A hand-eye calibration that has begun."""

    #: The poses that the vision system has yet to see, the one that it has asked for first.
    ahead: list[Pose2D]
    #: The stage's claimed and true pose at each good point.
    points: list[tuple[Pose2D, Pose2D]] = attrs.Factory(list)
    last_failed: bool = False


class Tasks:
    """An application's state. The caller holds one lock around `begin` and around each finish."""

    def __init__(
        self,
        cell: Cell,
        acquire: Callable[[Pose2D | None], Image],
        tasks: Iterable[Task],
        finders_of: dict[Task, set[Task]],
        *,
        ready: bool,
    ) -> None:
        self._cell = cell
        self._acquire = acquire
        self._finders_of = finders_of
        listed = list(dict.fromkeys(tasks))
        self._finders = [task for task in listed if task.kind is Kind.FINDER]
        self._calibrations = {t.calibration for t in listed if t.kind in _MAKE_CALIBRATIONS}
        self._hand_eye = {t.calibration for t in listed if t.kind in (Kind.LOOP, Kind.HAND_EYE)}
        self._taught = Pose2D(0, 0, 0)
        #: The finders at work.
        self.busy: set[Task] = set()
        self._open: dict[Task, _HandEye] = {}
        #: For each task, whom its unprocessed images are for, and those images by step.
        self._images: dict[Task, tuple[object, dict[int, Image]]] = {}
        #: Each finder's last good images, in the order of their finding.
        self._features: dict[Task, list[Image]] = {}
        #: The finders that were called for each recent part ID.
        self._called: OrderedDict[str, set[Task]] = OrderedDict()
        if ready:
            cell.calibrated |= self._calibrations
            cell.trained |= {task.name for task in self._finders}

    def forget(self) -> None:
        """Lose all but the finished calibrations and training."""
        for state in (self._open, self._images, self._features, self._called):
            state.clear()

    def begin(self, request: Request) -> Finish:
        """Start a command's task, or raise `Refusal`. Images are taken and features read now."""
        task = request.task
        action = request.action
        if task in self.busy:
            raise Refusal(request.step, Code.BUSY)
        if self._cell.follow_commands and request.pose is not None and action != "TTR":
            self._cell.stage.pose = request.pose
        if task.kind is not Kind.FINDER:
            result = self._run_at_once(action, request)
            return lambda: result
        on_finders = {"TA": self._train, "TT": self._train, "TTR": self._register}
        work = on_finders.get(action, self._find)(request)
        self.busy.add(task)

        def finish() -> Result:
            self.busy.discard(task)
            return work()

        return finish

    # Calibration

    def _open_hand_eye(self, request: Request) -> Result:
        stage = self._cell.stage
        poses = [_on_axes(stage.axes, pose, stage.pose) for pose in self._cell.calibration_poses]
        self._open[request.task] = _HandEye(_without_repeats(poses, self._cell.calibration_poses))
        self._images.pop(request.task, None)
        return _DONE, []

    def _add_point(self, request: Request) -> Result:
        run = self._opened(request)
        claimed = _pose(request)
        if len(run.points) >= _POINTS_KEPT:
            raise Refusal(request.step, Code.COMMAND_NOT_ALLOWED)
        run.last_failed = any(_near(claimed, pose) for pose in self._cell.blind_poses)
        if run.last_failed:
            raise Refusal(request.step, Code.FEATURE_NOT_FOUND)
        # The images of a shuttling camera make one point only if they are of one stage pose.
        if self._collect(request, claimed, whole=self._cell.require_positions):
            run.points.append((claimed, self._cell.stage.pose))
        return _DONE, []

    def _opened(self, request: Request) -> _HandEye:
        if request.task not in self._open:
            raise Refusal(request.step, Code.COMMAND_NOT_ALLOWED)
        return self._open[request.task]

    def _close_hand_eye(self, request: Request) -> Result:
        points = self._opened(request).points
        axes = self._cell.stage.axes
        del self._open[request.task]
        poses = {claimed for claimed, _ in points}
        places = {pose[:2] for pose in poses}
        angles = {pose.theta for pose in poses}
        if len(set(axes)) == 2:
            moved = all(len({getattr(pose, axis) for pose in poses}) > 1 for axis in axes)
        else:
            moved = len(places) > 1 and len(angles) > 1
        if len(poses) < 3 or not moved:
            raise Refusal(request.step, Code.CALIBRATION_FAILED)
        # A stage that never moved is not the one that the caller drives, so it proves nothing.
        driven = len({true for _, true in points}) > 1
        if driven and not all(_near(claimed, true) for claimed, true in points):
            raise Refusal(request.step, Code.INVALID_CALIBRATION_DATA)
        self._cell.calibrated.add(request.task.calibration)
        return _DONE, []

    def _open_loop(self, request: Request) -> Result:
        self._open_hand_eye(request)
        return _GO_ON, _six(self._opened(request).ahead[0])

    def _continue_loop(self, request: Request) -> Result:
        run = self._opened(request)
        if run.last_failed and self._cell.skip_failed_points:
            run.last_failed = False
        else:
            self._add_point(request)
        del run.ahead[0]
        return (_GO_ON, _six(run.ahead[0])) if run.ahead else self._close_hand_eye(request)

    def _calibrate(self, request: Request) -> Result:
        if "cross" in request.task.name.lower():  # A checkerboard needs no hand-eye calibration.
            self._need_hand_eye(request.step)
        if self._collect(request, "IC", whole=True):
            self._cell.calibrated.add(request.task.calibration)
        return _DONE, []

    def _need_hand_eye(self, step: int) -> None:
        if self._hand_eye and not self._hand_eye & self._cell.calibrated:
            raise Refusal(step, Code.NOT_CALIBRATED)

    # Training and finding

    def _need(self, finder: Task, step: int, *, trained: bool = True) -> None:
        if finder.calibration in self._calibrations - self._cell.calibrated:
            raise Refusal(step, Code.NOT_CALIBRATED)
        if trained and finder.name not in self._cell.trained:
            raise Refusal(step, Code.FEATURE_NOT_TRAINED)

    def _collect(self, request: Request, purpose: object, *, whole: bool) -> list[Image]:
        """Take an image. At the last position, hand over all that were taken for `purpose`."""
        owner, images = self._images.pop(request.task, (None, {}))
        if owner != purpose:
            images = {}
        images[request.step] = self._acquire(request.pose)
        if not request.last_position:
            self._images[request.task] = purpose, images
            return []
        if whole and len(images) < len(request.task.steps):
            raise Refusal(request.step, Code.COMMAND_NOT_ALLOWED)
        return list(images.values())

    def _train(self, request: Request) -> Finish:
        self._need(request.task, request.step, trained=False)
        images = self._collect(request, request.action, whole=True)
        stage = request.pose or self._cell.stage.pose

        def finish() -> Result:
            if images:
                self._taught = _offset(images, request.step)
                self._cell.golden_pose = compose(stage, self._taught)
                self._cell.trained.add(request.task.name)
            return _DONE, []

        return finish

    def _register(self, request: Request) -> Finish:
        self._need(request.task, request.step)
        self._cell.golden_pose = compose(_pose(request), self._taught)
        return lambda: (_DONE, [])

    def _find(self, request: Request) -> Finish:
        finder = request.task
        self._need(finder, request.step)
        whole = self._cell.require_positions
        acquire = partial(self._collect, request, ("LF", request.part), whole=whole)
        early = None if self._cell.late_images else acquire()
        self._called.setdefault(request.part, set()).add(finder)
        self._called.move_to_end(request.part)
        if len(self._called) > _PARTS_KEPT:
            self._called.popitem(last=False)

        def finish() -> Result:
            images = acquire() if early is None else early
            if images:
                _offset(images, request.step)  # A failed find leaves the last features in place.
                self._features.pop(finder, None)
                self._features[finder] = images
            merged = request.action.removeprefix("LF")
            return self._run_at_once(merged, request) if merged else (_DONE, [])

        return finish

    # Computing

    def _found(self, request: Request) -> list[Image]:
        """Return the last features of the task's finders, oldest first, whichever part they saw."""
        step = request.steps[-1]
        finders = self._finders_of.get(request.tasks[-1])
        if not finders:  # The application's text does not say which they are.
            finders = self._called.get(request.part) or set(self._features) or set(self._finders)
        for finder in self._finders:
            if finder in finders:
                self._need(finder, step)
        if not finders or not finders <= self._features.keys():
            raise Refusal(step, Code.FEATURE_NOT_FOUND)
        used = [images for finder, images in self._features.items() if finder in finders]
        return [image for images in used for image in images]

    def _target(self, request: Request, offset: Pose2D) -> Pose2D:
        """Return the stage pose that takes what lies at `offset` to the golden pose."""
        current = _pose(request)
        golden = self._cell.golden_pose
        stage = self._cell.stage
        if "theta" not in stage.axes:  # The part keeps its angle, and only its position is mended.
            golden = Pose2D(golden.x, golden.y, current.theta + offset.theta)
        goal = _on_axes(stage.axes, compose(golden, invert(offset)), current)
        target = towards(current, goal, self._cell.gain)
        return minus(target, current) if request.relative else target

    def _get_pose(self, request: Request) -> Result:
        self._need_hand_eye(request.steps[-1])
        return _DONE, _six(self._target(request, _offset(self._found(request), request.step)))

    def _get_poses(self, request: Request) -> Result:
        self._need_hand_eye(request.steps[-1])
        images = self._found(request)
        carrier = _offset(images, request.step)
        regions = images[0].regions
        indexes = range(len(regions)) if request.regions is None else request.regions
        values: list[float] = [len(indexes)]
        for index in indexes:
            if index >= len(regions):
                raise Refusal(request.steps[-1], Code.INVALID_ARGUMENT)
            region = regions[index]
            if region is None or isinstance(region, int):
                row: list[float] = [region or 0, 0, 0, 0]
            else:
                row = [_DONE, *self._target(request, compose(carrier, region))]
            values += row[:1] if request.flag else row
        return _DONE, values

    def _measure(self, request: Request) -> Result:
        rows = self._found(request)[0].measurements
        ok = all(low <= value <= high for value, low, high in rows)
        data = [row[0] for row in rows] if request.flag else []
        counted = request.flag or request.action == "MEA"  # Only LFMEA's count is optional.
        return _DONE, [int(ok), len(data), *data] if counted else [int(ok)]

    def _run_at_once(self, action: str, request: Request) -> Result:
        actions = {
            "HEB": self._open_hand_eye,
            "HE": self._add_point,
            "HEE": self._close_hand_eye,
            "ACB": self._open_loop,
            "AC": self._continue_loop,
            "IC": self._calibrate,
            "GP": self._get_pose,
            "MGP": self._get_poses,
            "MEA": self._measure,
        }
        return actions[action](request)


def _pose(request: Request) -> Pose2D:
    assert request.pose is not None  # The grammar gives one to every command that asks here.
    return request.pose


def _on_axes(axes: tuple[str, ...], goal: Pose2D, start: Pose2D) -> Pose2D:
    """Return `goal`, with the value of `start` for an axis that the stage does not have."""
    x, y, theta = (getattr(goal if axis in axes else start, axis) for axis in ("x", "y", "theta"))
    return Pose2D(x, y, theta)


def _near(pose: Pose2D, other: Pose2D) -> bool:
    return max(map(abs, minus(pose, other))) <= _POSE_TOLERANCE


def _without_repeats(reachable: list[Pose2D], wanted: list[Pose2D]) -> list[Pose2D]:
    """Drop the poses that a missing axis has made alike. Repeats that the user listed stay."""
    return reachable if reachable == wanted else list(dict.fromkeys(reachable))


def _offset(images: list[Image], step: int) -> Pose2D:
    offsets = [image.offset for image in images if image.offset is not None]
    if len(offsets) < len(images):
        raise Refusal(step, Code.FEATURE_NOT_FOUND)
    return mean(offsets)


def _six(pose: Pose2D) -> list[float]:
    return [pose.x, pose.y, 0, pose.theta, 0, 0]
