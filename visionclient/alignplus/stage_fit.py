"""What is wrong with a stage's calibration, from the poses that AlignPlus gives for one fixed part.

A good calibration gives the same target from every view. With a wrong one, the stage's centre of
rotation is not where AlignPlus believes. At a view that is `d` from the middle of all views, it is
off by `centre + (M - I) d`, where the columns of M are what 1 mm on x and on y really do. Then

    target = constant - Rotation(-angle) (centre + (M - I) d)

where `angle` is the view's theta less the target's. That is linear in all that is unknown.

numpy and scipy are slow to import, so each function that needs them loads them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING

import attrs

from .. import accuracy
from ..accuracy import CalibrationCheck, Figure
from ..geometry import Pose2D

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray

_AXES = ("x", "y", "theta")
_LEAST_TRAVEL = 0.05  # mm or degrees. An axis that the views move by less counts as still.
_LEAST_INDEPENDENCE = 0.1  # From 0, where two axes always move together, to 1.
_LEAST_SCALE = 0.1  # An axis that goes less than this share of the way counts as stuck.

# A fault is named only if it is twice its uncertainty, and large enough to matter.
_CERTAIN = 2.0
_LEAST_SCALE_ERROR = 0.1  # percent
_LEAST_ANGLE_ERROR = 0.05  # degrees
_LEAST_CENTRE_ERROR = 0.2  # mm
_LEAST_MISFIT = 0.01  # mm or degrees
# If the noise could hide a centre that is more mm off than this, the centre counts as error.
_LARGEST_HIDDEN_CENTRE = 1.5

_OUTLIER = 4.0  # One view is bad if the others fit so many times better without it.
_UNEXPLAINED = 0.05  # The scatter that is too large for noise, as a share of the travel.

_CALIBRATE_AGAIN = "Then calibrate and train again."


@attrs.frozen
class View:
    """Where the stage was, and the pose that AlignPlus told it to go to."""

    index: int
    stage: Pose2D
    target: Pose2D


def moved_axes(poses: Sequence[Pose2D]) -> list[str]:
    """Return the names of the axes on which the poses differ."""
    columns = _columns(poses)
    return [axis for axis in _AXES if max(columns[axis]) - min(columns[axis]) >= _LEAST_TRAVEL]


def shortcoming(poses: Sequence[Pose2D], axes: list[str]) -> str:
    """Return why these poses cannot show the error of each of `axes`, or ""."""
    import numpy as np

    if len(axes) < 2 or not set(axes) <= set(moved_axes(poses)):
        return "they must move every axis of the stage"
    if len(set(poses)) < len(axes) + 2:
        return f"there must be at least {len(axes) + 2} different ones"
    columns = _columns(poses)
    correlation = np.corrcoef([columns[axis] for axis in axes])
    if np.linalg.eigvalsh(correlation)[0] < _LEAST_INDEPENDENCE:
        return "each axis must also move without the others"
    return ""


def check(
    views: Sequence[View], axes: list[str], missed: tuple[int, ...], device: str
) -> CalibrationCheck:
    """Fit the views, which have no `shortcoming` for `axes`, and name what is wrong."""
    fit = _StageFit(views, axes)
    figures = fit.figures()
    faults = _faults(fit, figures)
    misfit = _misfit(fit, views, axes)
    if misfit:
        cause, advice = misfit
    elif faults:
        cause = faults[0].cause
        advice = " ".join([*(fault.advice for fault in faults), _CALIBRATE_AGAIN])
    else:
        cause = "good"
        advice = "The views show no fault."

    error_mm, uncertainty_mm = fit.error_mm()
    # Small turns hide most of a wrong centre, but a part may be turned further than the views are.
    centre = _centre_error(figures)
    at_worst = centre.value + centre.uncertainty
    is_wrong = any(fault.cause == "centre" for fault in faults)
    may_be_far_off = not _is_shown(centre, 0, 0) and at_worst > _LARGEST_HIDDEN_CENTRE
    if (is_wrong or may_be_far_off) and at_worst > error_mm + uncertainty_mm:
        error_mm = max(error_mm, centre.value)
        uncertainty_mm = centre.uncertainty
    if may_be_far_off and cause == "good":
        advice += (
            " But they turn too little for this noise, and could hide a centre of rotation that is "
            f"{at_worst:.1f} mm off. Use views that turn more."
        )
    error_degrees, uncertainty_degrees = fit.error_degrees()

    targets = [view.target for view in views]
    errors = accuracy.spread("Calibration check", targets, fit.true_targets())
    return CalibrationCheck(
        tuple(errors),
        errors.title,
        missed,
        device=device,
        error_mm=error_mm,
        uncertainty_mm=uncertainty_mm,
        error_degrees=error_degrees,
        uncertainty_degrees=uncertainty_degrees,
        cause=cause,
        advice=advice,
        conclusive=misfit is None,
        not_measured=_not_measured(views, axes),
        figures=figures,
        views=tuple(view.stage for view in views),
        missed=missed,
    )


def _columns(poses: Sequence[Pose2D]) -> dict[str, list[float]]:
    """Return the values of each axis. Theta does not jump by 360 degrees."""
    first = poses[0].theta
    return {
        "x": [pose.x for pose in poses],
        "y": [pose.y for pose in poses],
        "theta": [first + math.remainder(pose.theta - first, 360) for pose in poses],
    }


def _not_measured(views: Sequence[View], axes: list[str]) -> tuple[str, ...]:
    """Return the axes that the views left still, though AlignPlus corrects them."""
    stage = _columns([view.stage for view in views])
    target = _columns([view.target for view in views])
    still = [axis for axis in _AXES if axis not in axes]
    return tuple(axis for axis in still if math.dist(stage[axis], target[axis]) > _LEAST_MISFIT)


#: One linear equation: the factor of each unknown, by its name.
_Equation = dict[str, float]


class _LeastSquares:
    """The best solution of linear equations, and how sure it is."""

    def __init__(self, equations: list[_Equation], values: list[float]) -> None:
        import numpy as np
        from scipy.special import stdtrit

        self._names = sorted({name for equation in equations for name in equation})
        matrix = np.array([self._row(equation) for equation in equations])
        inverse = np.linalg.pinv(matrix)
        self._solution = inverse @ values
        self.residuals: list[float] = (values - matrix @ self._solution).tolist()
        #: How many more equations there are than unknowns.
        self.spare = len(equations) - len(self._names)
        self.sigma = math.hypot(*self.residuals) / math.sqrt(self.spare)
        self._to_95_percent = inverse * self.sigma * stdtrit(self.spare, 0.975)

    def value(self, equation: _Equation) -> float:
        """Return a weighted sum of the unknowns."""
        return float(self._row(equation) @ self._solution)

    def uncertainty(self, equation: _Equation) -> float:
        """Return how far the true sum may be from its `value`, to 95%."""
        return math.hypot(*self._row(equation) @ self._to_95_percent)

    def _row(self, equation: _Equation) -> NDArray[float64]:
        import numpy as np

        return np.array([equation.get(name, 0.0) for name in self._names])


class _StageFit:
    """The fit of the targets' angles, and then of their positions."""

    def __init__(self, views: Sequence[View], axes: list[str]) -> None:
        self._views = views
        #: The axes in the plane that the views move.
        self.shifts = [axis for axis in axes if axis != "theta"]
        stage = _columns([view.stage for view in views])
        target = _columns([view.target for view in views])
        self.middle = {axis: fmean(stage[axis]) for axis in _AXES}
        self._away = {axis: [value - self.middle[axis] for value in stage[axis]] for axis in _AXES}
        #: How far the views go from their middle, in mm and in degrees.
        self.travel = max(map(math.hypot, self._away["x"], self._away["y"]))
        self.turn = max(map(abs, self._away["theta"]))

        self.angles = None
        self._shows_centre = False
        if "theta" in axes:
            equations = [{"constant": 1.0, "excess": -away} for away in self._away["theta"]]
            self.angles = _LeastSquares(equations, target["theta"])
            self._shows_centre = abs(1 + self.angles.value({"excess": 1})) >= _LEAST_SCALE

        seen = [a - b for a, b in zip(stage["theta"], target["theta"], strict=True)]
        self._at_views = []
        for index, angle in enumerate(seen):
            away = {axis: self._away[axis][index] for axis in self.shifts}
            self._at_views.append(self._equations(angle, away))
        self._at_middle = self._equations(fmean(seen), dict.fromkeys(self.shifts, 0.0))
        self.positions = _LeastSquares(
            [equations[axis] for equations in self._at_views for axis in self.shifts],
            [target[axis][index] for index in range(len(views)) for axis in self.shifts],
        )

    def _equations(self, angle: float, away: dict[str, float]) -> dict[str, _Equation]:
        """Return the equation for each axis of one view's target."""
        cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
        rotation = {"x": {"x": cos, "y": sin}, "y": {"x": -sin, "y": cos}}
        equations = {}
        for axis in self.shifts:
            equation = {f"constant {axis}": 1.0}
            for along in self.shifts:
                for moved in self.shifts:
                    equation[f"{along} from {moved}"] = -rotation[axis][along] * away[moved]
            for along in self._centre_axes():
                equation[f"centre {along}"] = -rotation[axis][along]
            equations[axis] = equation
        return equations

    def _centre_axes(self) -> list[str]:
        """A centre that is off in y shows in x as the stage turns, and the other way round."""
        if not self._shows_centre:
            return []
        return sorted("y" if axis == "x" else "x" for axis in self.shifts)

    def response(self, moved: str) -> dict[str, float]:
        """Return how far the part goes along each axis, for 1 mm of the axis `moved`."""
        response = {along: self.positions.value({f"{along} from {moved}": 1}) for along in "xy"}
        response[moved] += 1
        return response

    def main_direction(self, moved: str) -> str:
        """Return the axis along which the axis `moved` mostly moves the part."""
        response = self.response(moved)
        if max(map(abs, response.values())) < _LEAST_SCALE:  # It hardly moves at all.
            return moved
        return max(response, key=lambda along: abs(response[along]))

    def figures(self) -> dict[str, Figure]:
        """Return what the fit has found, by name."""
        positions = self.positions
        figures = {}
        for axis in self.shifts:
            response = self.response(axis)
            along = self.main_direction(axis)
            scale = math.copysign(math.hypot(*response.values()), response[along])
            uncertainty = positions.uncertainty({f"{along} from {axis}": 1})
            figures[f"scale {axis}"] = Figure(100 * scale, 100 * uncertainty, "%")
        if self.angles:
            excess = {"excess": 100.0}
            scale = 100 + self.angles.value(excess)
            figures["scale theta"] = Figure(scale, self.angles.uncertainty(excess), "%")
        if len(self.shifts) == 2 and self._axes_point_forwards():
            x, y = self.response("x"), self.response("y")
            x_turn = math.degrees(math.atan2(x["y"], x["x"]))
            y_turn = math.degrees(math.atan2(-y["x"], y["y"]))
            of_turn = positions.uncertainty({"y from x": 0.5, "x from y": -0.5})
            of_skew = positions.uncertainty({"y from x": 1, "x from y": 1})
            figures["turn"] = Figure((x_turn + y_turn) / 2, math.degrees(of_turn), "degrees")
            figures["skew"] = Figure(x_turn - y_turn, math.degrees(of_skew), "degrees")
        for axis in self._centre_axes():
            name = f"centre {axis}"
            figures[name] = Figure(
                positions.value({name: 1}), positions.uncertainty({name: 1}), "mm"
            )
        return figures

    def _axes_point_forwards(self) -> bool:
        return all(
            self.main_direction(axis) == axis and self.response(axis)[axis] > _LEAST_SCALE
            for axis in self.shifts
        )

    def error_mm(self) -> tuple[float, float]:
        """Return the largest error of a correction from a view to the middle, and its doubt."""
        largest = highest = 0.0
        for equations in self._at_views:
            changes = [_minus(equations[axis], self._at_middle[axis]) for axis in self.shifts]
            error = math.hypot(*map(self.positions.value, changes))
            doubt = math.hypot(*map(self.positions.uncertainty, changes))
            largest = max(largest, error)
            highest = max(highest, error + doubt)
        return largest, highest - largest

    def error_degrees(self) -> tuple[float, float]:
        """Do as `error_mm`, for the angle."""
        if self.angles is None:
            return 0.0, 0.0
        change = {"excess": self.turn}
        return abs(self.angles.value(change)), self.angles.uncertainty(change)

    def true_targets(self) -> list[Pose2D]:
        """Return what each view should have given. An axis that is still keeps the view's value."""
        fitted = {axis: self.positions.value(self._at_middle[axis]) for axis in self.shifts}
        if self.angles:
            fitted["theta"] = self.angles.value({"constant": 1})
        return [
            Pose2D(*(fitted.get(axis, getattr(view.target, axis)) for axis in _AXES))
            for view in self._views
        ]

    def worst_view(self, solution: _LeastSquares) -> int:
        """Return the place of the view that fits `solution` worst."""
        sizes = [abs(residual) for residual in solution.residuals]
        equations_per_view = len(sizes) // len(self._views)
        return sizes.index(max(sizes)) // equations_per_view


def _minus(first: _Equation, second: _Equation) -> _Equation:
    return {name: factor - second[name] for name, factor in first.items()}


def _misfit(fit: _StageFit, views: Sequence[View], axes: list[str]) -> tuple[str, str] | None:
    """Return a cause and its advice, if no calibration error explains the views."""
    bad = _outlier(fit, views, axes)
    if bad:
        return "outlier", (
            f"View {bad.index} does not fit the others. Check that the right features are found "
            "there and that the stage is still, and run the check again."
        )
    is_scattered = fit.positions.sigma > _UNEXPLAINED * fit.travel
    if is_scattered or (fit.angles and fit.angles.sigma > _UNEXPLAINED * fit.turn):
        return "unexplained", (
            "The views scatter in a way that no wrong calibration explains. Check that the part is "
            "fixed, that the stage is still for each image and has no backlash, and that "
            "repeatability() is much smaller than the distance between the views."
        )
    return None


def _outlier(fit: _StageFit, views: Sequence[View], axes: list[str]) -> View | None:
    for solution in (fit.positions, fit.angles):
        if solution is None or max(map(abs, solution.residuals)) < _LEAST_MISFIT:
            continue
        worst = views[fit.worst_view(solution)]
        others = [view for view in views if view is not worst]
        if shortcoming([view.stage for view in others], axes):
            continue
        refit = _StageFit(others, axes)
        better = refit.positions if solution is fit.positions else refit.angles
        # With few spare equations, the rest can fit that well by chance.
        if better and better.spare >= 6 and better.sigma * _OUTLIER < solution.sigma:
            return worst
    return None


@attrs.frozen
class _Fault:
    """`effect` is in mm, or in degrees for theta. It only puts the faults in order."""

    cause: str
    effect: float
    advice: str


def _faults(fit: _StageFit, figures: dict[str, Figure]) -> list[_Fault]:
    """Return what is wrong, the worst first."""
    faults = _axis_faults(fit, figures)
    if "turn" in figures and _is_shown(turn := figures["turn"], 0, _LEAST_ANGLE_ERROR):
        advice = (
            f"The stage's axes are turned by {turn.value:.3f} degrees from the calibration. Check "
            "that the cameras and the stage are fixed."
        )
        faults.append(_Fault("mount", math.radians(abs(turn.value)) * fit.travel, advice))
    if "skew" in figures and _is_shown(skew := figures["skew"], 0, _LEAST_ANGLE_ERROR):
        advice = (
            f"The angle between x and y is {abs(skew.value):.3f} degrees from the calibration's. "
            "Check the stage's guides, and that no camera has tilted."
        )
        faults.append(_Fault("skew", math.radians(abs(skew.value)) * fit.travel, advice))
    centre = _centre_error(figures)
    # Far from the stage's zero, each of the faults above moves the centre too.
    share = sum(fault.effect for fault in faults) / fit.travel
    explained = 2 * share * math.hypot(fit.middle["x"], fit.middle["y"])
    is_gross = any(fault.effect == math.inf for fault in faults)
    if not is_gross and _is_shown(centre, 0, _LEAST_CENTRE_ERROR + explained):
        advice = (
            f"The stage's centre of rotation is {centre.value:.3f} mm from where the calibration "
            "has it. Check that the cameras are fixed, and that the stage's zero has not changed."
        )
        faults.append(_Fault("centre", centre.value, advice))
    return sorted(faults, key=lambda fault: -fault.effect)


def _axis_faults(fit: _StageFit, figures: dict[str, Figure]) -> list[_Fault]:
    faults = []
    if all(fit.main_direction(axis) != axis for axis in fit.shifts):
        advice = "The axes x and y are swapped. Check their order in move= and in the drives."
        faults.append(_Fault("swapped_axes", math.inf, advice))
    for axis in _AXES:
        scale = figures.get(f"scale {axis}")
        if scale is None:
            continue
        if scale.value < -100 * _LEAST_SCALE:
            advice = f"The axis {axis} is reversed. Check its sign in move= and in the drive."
            faults.append(_Fault("reversed_axis", math.inf, advice))
        elif _is_shown(scale, 100, _LEAST_SCALE_ERROR):
            advice = (
                f"The axis {axis} goes {scale.value:.2f}% as far as it reports. Check its units "
                "and its drive, and the cameras' distance from the part."
            )
            travel = fit.turn if axis == "theta" else fit.travel
            faults.append(_Fault("scale", abs(scale.value - 100) / 100 * travel, advice))
    return faults


def _centre_error(figures: dict[str, Figure]) -> Figure:
    parts = [figures[name] for name in ("centre x", "centre y") if name in figures]
    value = math.hypot(*(part.value for part in parts))
    return Figure(value, math.hypot(*(part.uncertainty for part in parts)), "mm")


def _is_shown(figure: Figure, right: float, least: float) -> bool:
    return abs(figure.value - right) > max(_CERTAIN * figure.uncertainty, least)
