"""Naming what is wrong with a hand-eye calibration, from views of one part.

Each gross cause is another way to read the same numbers. Every reading is fitted, and the one that
explains the views best is named. What is left is the error of the camera's mount, or its scale.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import attrs
import numpy
from numpy.typing import NDArray
from scipy import special
from scipy.spatial.transform import Rotation

from .._values import rotations
from ..geometry import Pose
from . import hand_eye_fit as fitting
from .deviations import spread
from .hand_eye_fit import ANGLE, POSITION, Array, HandEyeFit, differences, inverse
from .page import digits
from .results import CalibrationCheck, Figure, Spread
from .views import TOUCH_SIGMA

Camera = Literal["arm", "fixed"]

TITLE = "Calibration check"
#: Unless the user knows better, more scatter than this (mm, degrees) is no noise.
LARGEST_SCATTER = (2.0, 1.0)

# A robot's own inaccuracy is as large as these, so a smaller error gets no name.
_SMALLEST_FAULT = (0.5, 0.1)  # mm, degrees
_SMALLEST_SCALE = 0.002
# Views that show a scale over fewer mm than this do not measure it.
_SHORTEST_SCALE_LEVER = 5.0
# A scale error of this share shifts the part by some mm. Views that cannot rule it out cannot tell
# it from a shifted camera.
_TELLING_SCALE = 0.005
_LARGE_UNCERTAINTY = 2.0  # mm. Beyond this, "no fault was found" says little.
# An error is named once it is this many times its own uncertainty.
_CLEARLY = 1.4
# In units of log-likelihood: a gross cause must fit this much better than none.
_DOUBT = 15.0
_MOST_READINGS_FITTED = 10
_AXES = ("x", "y", "z", "turn about x", "turn about y", "turn about z")

_ADVICE = {
    "good": "No fault was found.",
    "mount": (
        "The camera is not where the calibration has it. Check that it is fixed tightly, and "
        "calibrate again."
    ),
    "mount_or_scale": (
        "The camera has shifted, or its distances are too long or too short. Views at nearly one "
        "distance cannot tell which. Repeat the check from nearer and further, as orbit does."
    ),
    "tool_for_flange": (
        "The error is the robot's tool offset. Report the pose of the flange, not of the tool, "
        "both in the calibration and in production."
    ),
    "metres": (
        "The robot reports its position in metres. Convert it to mm, and repeat any calibration "
        "that was made with it."
    ),
    "radians": (
        "The robot reports its angles in radians. Convert them to degrees, and repeat any "
        "calibration that was made with them."
    ),
    "late_image": (
        "The images and the robot's poses are one move apart. Have the move return only when the "
        "arm is at rest, and check that the project takes a new image and the robot a new reading."
    ),
    "scale": (
        "The camera's distances differ from the robot's. Let the camera warm up, and check its "
        "intrinsic parameters and the robot's mastering. Then calibrate again."
    ),
    "tool": (
        "The views agree with each other, but not with the touch. Check the robot's tool offset, "
        "and the pick point in the project."
    ),
    "unexplained": (
        "No known fault explains the views. Check that the part has not moved and is not "
        "symmetric, that camera= is right, and that nothing is loose. For a coarse robot, give "
        "scatter=."
    ),
}


@attrs.frozen
class View:
    """The `flange` as the robot reported it, the pose `seen`, and the flange `before` the move."""

    flange: Pose
    seen: Pose
    before: Pose


@attrs.frozen(kw_only=True)
class Setup:
    """What the user has stated, as `Vision.check_calibration` describes it."""

    camera: Camera
    axes: str
    reference: Sequence[float] | None = None
    tool_offset: Pose | None = None
    scatter: Sequence[float] | None = None

    @property
    def largest_scatter(self) -> tuple[float, float]:
        """The most scatter that counts as noise. An estimate may come out at twice the truth."""
        if self.scatter is None:
            return LARGEST_SCATTER
        return 2 * self.scatter[0], 2 * self.scatter[1]


@attrs.frozen(kw_only=True, eq=False)
class _Reading:
    """One way to read the numbers. The arrays are stacks of matrices, with one for each view."""

    cause: str
    advice: str
    #: What was seen, and the flange, both as the vision system understands them.
    seen: Array
    reported: Array
    #: Where the flange was when the image was taken, and where it was when the result came.
    at_image: Array
    at_result: Array
    #: The order of the robot's own angles.
    axes: str
    left_out: int | None = None
    doubt: float = _DOUBT

    def equation(self, camera: Camera) -> tuple[Array, Array]:
        if camera == "arm":
            return inverse(self.reported) @ self.seen, inverse(self.at_image)
        return self.seen, self.at_image

    def fit(self, camera: Camera, *, with_scale: bool = False) -> HandEyeFit:
        return HandEyeFit(*self.equation(camera), self._used(), with_scale=with_scale)

    def rotation_misfit(self, camera: Camera) -> float:
        observed, carriers = self.equation(camera)
        return fitting.rotation_misfit(observed[self._used()], carriers[self._used()])

    def _used(self) -> NDArray[numpy.bool_]:
        return numpy.array([index != self.left_out for index in range(len(self.seen))])


def judge(views: Sequence[View], setup: Setup, skipped: Sequence[int] = ()) -> CalibrationCheck:
    """Return the error and its cause. `skipped` has the indexes of the views that are missing."""
    plain = _plain_reading(views, setup.axes)
    reading, fit = _without_bad_view(plain, setup.camera)
    scaled = reading.fit(setup.camera, with_scale=True)
    if _shows_scale(scaled):
        fit = scaled
    candidates = [(reading, fit)]
    for other in _worth_fitting(_gross_readings(plain, views, setup), setup):
        candidates.append((other, other.fit(setup.camera)))
    fitting_well = [pair for pair in candidates if _is_noise(pair[1], setup)]
    if fitting_well:
        reading, fit = min(fitting_well, key=lambda pair: _cost(*pair))
    else:
        reading = attrs.evolve(reading, cause="unexplained", advice=_ADVICE["unexplained"])
    errors = attrs.evolve(_errors_seen(views, reading, fit, setup), skipped=tuple(skipped))
    if reading.cause == "good":
        check = _explained(errors, reading, fit, setup)
    else:
        check = _gross(errors, reading, fit)
    return attrs.evolve(check, views=tuple(view.flange for view in views))


# The readings


def _frames(poses: Sequence[Pose] | Array, axes: str) -> Array:
    numbers = numpy.array(poses, dtype=float)
    turns = Rotation.from_euler(axes, numbers[..., 3:], degrees=True)
    return fitting.frames_of(turns, numbers[..., :3])


def _plain_reading(views: Sequence[View], axes: str) -> _Reading:
    flanges = _frames([view.flange for view in views], axes)
    return _Reading(
        cause="good",
        advice="",
        seen=_frames([view.seen for view in views], axes),
        reported=flanges,
        at_image=flanges,
        at_result=flanges,
        axes=axes,
        doubt=0.0,
    )


def _gross_readings(plain: _Reading, views: Sequence[View], setup: Setup) -> Iterator[_Reading]:
    def reading(cause: str, at_image: Array, at_result: Array, left_out: int | None) -> _Reading:
        return attrs.evolve(
            plain,
            cause=cause,
            advice=_ADVICE[cause],
            at_image=at_image,
            at_result=at_result,
            left_out=left_out,
            doubt=_DOUBT,
        )

    numbers = numpy.array([view.flange for view in views], dtype=float)
    if abs(numbers[:, :3]).max() < 20:
        flanges = _frames(numbers * [1000, 1000, 1000, 1, 1, 1], setup.axes)
        yield reading("metres", flanges, flanges, None)
    if abs(numbers[:, 3:]).max() < 2.01 * math.pi:
        flanges = _frames(numpy.hstack([numbers[:, :3], numpy.degrees(numbers[:, 3:])]), setup.axes)
        yield reading("radians", flanges, flanges, None)
    # Nobody knows where the first late image was taken, or where the last late pose would be.
    earlier = _frames([view.before for view in views], setup.axes)
    yield reading("late_image", earlier, plain.reported, 0)
    later = numpy.concatenate([plain.reported[1:], plain.reported[-1:]])
    yield reading("late_image", later, later, len(views) - 1)
    yield from _euler_readings(views, setup.axes)


def _euler_readings(views: Sequence[View], stated: str) -> Iterator[_Reading]:
    """The robot, the vision system or both may use another order than the one stated."""
    triples = ["".join(axes) for axes in itertools.product("xyz", repeat=3)]
    fixed = [axes for axes in triples if axes[1] not in (axes[0], axes[2])]
    orders = fixed + [axes.upper() for axes in fixed]
    flanges = {axes: _frames([view.flange for view in views], axes) for axes in orders}
    seen = {axes: _frames([view.seen for view in views], axes) for axes in orders}
    for other in orders:
        if other == stated:
            continue
        for robot, device in (other, stated), (stated, other), (other, other):
            yield _Reading(
                cause="euler_order",
                advice=_euler_advice(robot, device, stated),
                seen=seen[device],
                reported=flanges[device],
                at_image=flanges[robot],
                at_result=flanges[robot],
                axes=robot,
                doubt=_DOUBT if other in rotations.USUAL_AXES else _DOUBT + 5,
            )


def _euler_advice(robot: str, device: str, stated: str) -> str:
    if robot == device:
        return (
            f"The robot's and the vision system's angles fit the order {robot!r}, not {stated!r}. "
            f"Repeat the check with convention={robot!r}."
        )
    return (
        f"The robot's angles fit the order {robot!r}, and the vision system's {device!r}. Select "
        "the right robot in the vision system, or convert the angles. Then calibrate again."
    )


# Choosing among them


def _worth_fitting(readings: Iterable[_Reading], setup: Setup) -> list[_Reading]:
    """Return the readings whose rotations could fit. Of many, it keeps the likeliest."""
    _, degrees = setup.largest_scatter
    possible = [each for each in readings if each.rotation_misfit(setup.camera) <= degrees]
    possible.sort(key=lambda each: each.doubt)
    return possible[:_MOST_READINGS_FITTED]


def _is_noise(fit: HandEyeFit, setup: Setup) -> bool:
    """Tell whether what the fit leaves is no more than the noise of a camera and a robot."""
    mm, degrees = setup.largest_scatter
    return fit.scatter[0] <= mm and math.degrees(fit.scatter[1]) <= degrees


def _cost(reading: _Reading, fit: HandEyeFit) -> float:
    """Return the negative log-likelihood. Of two that fit, the one with the smaller error wins."""
    freedom = 3 * len(reading.seen) - 6  # The fit uses up six numbers of each kind.
    misfit = freedom * math.log(fit.scatter[0] * fit.scatter[1])
    mm, _ = _largest(differences(fit.predicted, fit.true_poses))
    return misfit + 6 * math.log1p(mm / 5) + reading.doubt


def _shows_scale(fit: HandEyeFit) -> bool:
    sigma = math.sqrt(fit.covariance[fitting.SCALE, fitting.SCALE])
    by_chance = special.stdtrit(fit.freedom[0], 0.9995) * sigma
    return bool(abs(fit.scale) > max(by_chance, _SMALLEST_SCALE))


def _without_bad_view(plain: _Reading, camera: Camera) -> tuple[_Reading, HandEyeFit]:
    """Leave out the one view that the others contradict, if there is one."""
    whole = plain.fit(camera)
    count = len(plain.seen)
    if count < 5:
        return plain, whole
    suspects: set[int] = set()
    for half in POSITION, ANGLE:
        sizes = numpy.linalg.norm(whole.residuals()[:, half], axis=1)
        suspects.update(numpy.argsort(sizes)[-2:].tolist())
    best, surprise = (plain, whole), 1.0
    for index in sorted(suspects):
        reading = attrs.evolve(plain, left_out=index)
        fit = reading.fit(camera)
        if fit.hidden.shape == whole.hidden.shape and _surprise(fit, index) > surprise:
            best, surprise = (reading, fit), _surprise(fit, index)
    return best


def _surprise(fit: HandEyeFit, index: int) -> float:
    """Return above 1 if chance would put some view this far off in under 1 of 500 checks."""
    residual, slopes = fit.residuals()[index], fit.slopes[index]
    sizes = _largest(residual[None])
    ratios = [0.0]
    for side, half in enumerate((POSITION, ANGLE)):
        if sizes[side] > _SMALLEST_FAULT[side]:
            covariance = slopes[half] @ fit.covariance @ slopes[half].T
            covariance += fit.scatter[side] ** 2 * numpy.eye(3)
            square = residual[half] @ numpy.linalg.solve(covariance, residual[half])
            limit = 3 * special.fdtri(3, fit.freedom[side], 1 - 0.001 / len(fit.used))
            ratios.append(square / limit)
    return float(max(ratios))


# The result


def _largest(rows: Array) -> tuple[float, float]:
    """Return the longest shift in mm and the largest turn in degrees among some differences."""
    mm = numpy.linalg.norm(rows[:, POSITION], axis=1).max()
    return float(mm), math.degrees(numpy.linalg.norm(rows[:, ANGLE], axis=1).max())


def _part(fit: HandEyeFit, setup: Setup) -> Array:
    """Return the part's pose: by the touch as far as there is one, and otherwise by the fit."""
    part = fit.part.copy()
    if setup.reference is not None:
        part[:3, 3] = setup.reference[:3]
        if len(setup.reference) == 6:
            part = _frames(numpy.array(setup.reference), setup.axes)
    return part


def _errors_seen(views: Sequence[View], reading: _Reading, fit: HandEyeFit, setup: Setup) -> Spread:
    """Compare what each view saw with where the part was."""
    part = _part(fit, setup)
    truths = [part] * len(views) if setup.camera == "arm" else list(reading.at_result @ part)
    references = [Pose.from_matrix(truth, reading.axes) for truth in truths]
    return spread(TITLE, [view.seen for view in views], references, reading.axes)


def _gross(errors: Spread, reading: _Reading, fit: HandEyeFit) -> CalibrationCheck:
    """After such a fault, the error differs from view to view. The largest one seen is given."""
    return CalibrationCheck(
        tuple(errors),
        TITLE,
        errors.skipped,
        error_mm=errors.max_mm,
        uncertainty_mm=3 * fit.scatter[0],
        error_degrees=errors.max_degrees,
        uncertainty_degrees=min(3 * math.degrees(fit.scatter[1]), 180.0),
        cause=reading.cause,
        advice=reading.advice,
        conclusive=False,
        figures=_scatter_figures(fit),
    )


def _explained(
    errors: Spread, reading: _Reading, fit: HandEyeFit, setup: Setup
) -> CalibrationCheck:
    """The views fit the plain equation, so its error is the error of a pick."""
    touched = _touched_halves(setup)
    sizes = _largest(differences(fit.predicted, fit.carriers @ _part(fit, setup)))
    margins = list(_margins(fit, touched))
    hidden = [_AXES[axis] for axis in _hidden_axes(fit) if _AXES[axis] not in _touched_axes(setup)]
    cause, sentences = _cause(fit, setup)
    if cause == "good" and margins[0] > _LARGE_UNCERTAINTY:
        sentences.append(
            f"But these views could hide an error of {digits(sizes[0] + margins[0])} mm. Use more "
            "views, and views that tilt more."
        )
    if reading.left_out is not None:
        bad = errors[reading.left_out]
        if cause == "good":
            cause, sentences = "outlier", []
        sentences.append(
            f"View {errors.indexes[reading.left_out]} disagrees with the others, and is "
            f"{digits(bad.mm)} mm and {digits(bad.degrees)} degrees off. Look at its image for "
            "glare or a wrong match, and repeat the check."
        )
        # A pick can be as wrong as that view was.
        margins = [max(margins[0], bad.mm - sizes[0]), max(margins[1], bad.degrees - sizes[1])]
    if hidden:
        sentences.append(
            f"These views cannot show an error in {', '.join(hidden)}. Tilt the views, or touch "
            "the part with the robot and give its pose as reference=."
        )
    if fit.scale_lever < _SHORTEST_SCALE_LEVER:
        # A calibration makes up for a wrong scale at one distance. At any other, a pick is off.
        hidden.append("scale")
        sentences.append(
            "The camera saw the part at one place in every view, so a wrong scale cannot show. "
            "Add views from nearer and further."
        )
    return CalibrationCheck(
        tuple(errors),
        TITLE,
        errors.skipped,
        error_mm=sizes[0],
        uncertainty_mm=margins[0],
        error_degrees=sizes[1],
        uncertainty_degrees=margins[1],
        cause=cause,
        advice=" ".join(sentences),
        not_measured=tuple(hidden),
        figures=_camera_figures(fit, setup.camera) | _scatter_figures(fit),
    )


def _touched_halves(setup: Setup) -> list[slice]:
    if setup.reference is None:
        return []
    return [POSITION, ANGLE] if len(setup.reference) == 6 else [POSITION]


def _touched_axes(setup: Setup) -> Sequence[str]:
    return () if setup.reference is None else _AXES[: len(setup.reference)]


def _margins(fit: HandEyeFit, touched: list[slice]) -> tuple[float, float]:
    """Return the uncertainty of a pick's error, in mm and degrees."""
    margins = []
    for side, half in enumerate((POSITION, ANGLE)):
        slopes = fit.slopes[:, half]
        if half not in touched:  # The part's fitted pose is on both sides of the comparison.
            slopes[:, :, fitting.PART_SHIFT.start :] = 0
        margin = max(fit.margin(each, half) for each in slopes)
        if half == ANGLE:
            margin = math.degrees(margin)
        if half in touched:
            margin = math.hypot(margin, 2 * TOUCH_SIGMA[side])
        margins.append(margin)
    return margins[0], margins[1]


def _hidden_axes(fit: HandEyeFit) -> list[int]:
    """Return the indexes in `_AXES` along which the views cannot show an error."""
    shares = (fit.hidden_as_part**2).sum(axis=1)
    return [axis for axis in range(6) if shares[axis] > 0.15]


def _is_clear(sizes: Sequence[float], margins: Sequence[float]) -> bool:
    return any(
        size > max(_CLEARLY * margin, smallest)
        for size, margin, smallest in zip(sizes, margins, _SMALLEST_FAULT, strict=True)
    )


def _cause(fit: HandEyeFit, setup: Setup) -> tuple[str, list[str]]:
    sizes = _largest(differences(fit.predicted, fit.true_poses))
    if fit.with_scale:
        cause = "scale"
    elif _is_the_tool(fit, setup):
        cause = "tool_for_flange"
    elif _is_clear(sizes, _margins(fit, [])):
        cause = "mount_or_scale" if _may_be_scale(fit, sizes) else "mount"
    else:
        cause = "good"
    sentences = [_ADVICE[cause]]
    may_be_the_tool = setup.camera == "arm" and setup.tool_offset is None and sizes[0] > 20
    if cause in ("mount", "mount_or_scale") and may_be_the_tool:
        sentences.append("If the shift is the robot's tool offset, it reports the tool as flange.")
    touch = _cause_by_touch(fit, setup)
    if touch is not None and cause == "good":
        return touch[0], [touch[1]]
    if touch is not None and touch[0] == "tool":
        sentences.append("The touch disagrees too: check the robot's tool offset.")
    return cause, sentences


def _may_be_scale(fit: HandEyeFit, sizes: Sequence[float]) -> bool:
    """Tell whether the error is only a shift, and the views are too alike to rule a scale out."""
    is_turned = _is_clear((0.0, sizes[1]), _margins(fit, []))
    least_shown = 2 * fit.scatter[0] / math.sqrt(fit.used.sum())  # mm, over the lever.
    lever = fit.scale_lever
    is_shown = lever >= _SHORTEST_SCALE_LEVER and lever * _TELLING_SCALE >= least_shown
    return not is_turned and not is_shown


def _is_the_tool(fit: HandEyeFit, setup: Setup) -> bool:
    """The equation is that of a moved camera. Only the size of the error tells them apart.

    The error is the tool offset if the tool is reported now, and its inverse if the tool was
    reported during the calibration. A fixed camera does not use the robot's pose for a pick.
    """
    if setup.camera != "arm" or setup.tool_offset is None:
        return False
    offset = setup.tool_offset.to_matrix(setup.axes)
    margins = _margins(fit, [])
    for error in offset, inverse(offset):
        expected = differences(error @ fit.true_poses, fit.true_poses)
        found = differences(fit.predicted, fit.true_poses)
        size, miss = _largest(_visible(fit, expected)), _largest(_visible(fit, found - expected))
        is_near = miss[0] < 0.2 * size[0] + margins[0] and miss[1] < 0.2 * size[1] + 1
        if is_near and _is_clear(size, [3 * margin for margin in margins]):
            return True
    return False


def _visible(fit: HandEyeFit, rows: Array) -> Array:
    """Take from a difference in each view the share that a hidden error could account for."""
    if not fit.hidden.size:
        return rows
    weights = numpy.repeat([1, fitting.LEVER], 3)
    effects = fit.slopes[:, :, :6] @ fit.hidden
    weighted = (effects * weights[:, None]).reshape(-1, effects.shape[2])
    amounts = numpy.linalg.lstsq(weighted, (rows * weights).ravel(), rcond=None)[0]
    return numpy.asarray(rows - effects @ amounts, dtype=float)


def _cause_by_touch(fit: HandEyeFit, setup: Setup) -> tuple[str, str] | None:
    """Return a cause and its advice if the touch puts the part elsewhere than the views do."""
    touched = _touched_halves(setup)
    if not touched:
        return None
    gaps = differences(fit.true_poses, fit.carriers @ _part(fit, setup))
    margins = [max(pair) for pair in zip(_margins(fit, []), _margins(fit, touched), strict=True)]
    if _is_clear(_largest(_visible(fit, gaps)), margins):
        return "tool", _ADVICE["tool"]
    if _is_clear(_largest(gaps), margins):
        return "mount", f"{_ADVICE['mount']} A wrong tool length would look the same."
    return None


def _camera_figures(fit: HandEyeFit, camera: Camera) -> dict[str, Figure]:
    """Return the error at the flange and along its axes, or at the part and along the base's."""
    origin = numpy.eye(4)
    if camera == "fixed":
        origin[:3, 3] = fit.centre
    values = differences(fit.error @ origin, origin)
    slopes = numpy.zeros((6, 13))
    slopes[POSITION, fitting.SHIFT] = slopes[ANGLE, fitting.TURN] = fit.error[:3, :3]
    lever = fitting.cross_matrices(fit.centre - origin[:3, 3])
    slopes[POSITION, fitting.TURN] = fit.error[:3, :3] @ lever
    figures = {}
    for axis, name in enumerate(_AXES):
        row = slopes[axis : axis + 1]
        doubt = float(numpy.linalg.norm(row[:, :6] @ fit.hidden))
        if axis < 3 and doubt < 0.1 and not fit.with_scale:
            figures[f"shift in {name}"] = Figure(
                float(values[axis]), fit.margin(row, POSITION), "mm"
            )
        elif axis >= 3 and doubt * fitting.LEVER < 0.1:
            margin = math.degrees(fit.margin(row, ANGLE))
            figures[name] = Figure(math.degrees(values[axis]), margin, "degrees")
    if fit.with_scale:
        margin = fit.margin(numpy.eye(13)[[fitting.SCALE]], POSITION)
        figures["scale"] = Figure(100 * fit.scale, 100 * margin, "%")
    return figures


def _scatter_figures(fit: HandEyeFit) -> dict[str, Figure]:
    mm, degrees = fit.scatter[0], math.degrees(fit.scatter[1])
    # The estimate of a standard deviation is itself uncertain, by about this share.
    shares = [math.sqrt(2 / freedom) for freedom in fit.freedom]
    return {
        "scatter of positions": Figure(mm, mm * shares[0], "mm"),
        "scatter of angles": Figure(degrees, degrees * shares[1], "degrees"),
    }
