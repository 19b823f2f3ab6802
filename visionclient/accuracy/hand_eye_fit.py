"""The least-squares fit of a hand-eye calibration's error. It knows nothing of causes.

Each view gives one equation between 4 by 4 matrices:

    observed = error · carrier · part

For a camera on the arm, `observed` is what was seen, relative to the reported flange, and `carrier`
is the inverse of the true flange. For a fixed camera and a held part, `observed` is what was seen,
and `carrier` is the true flange. Lengths are in mm, and angles in radians.

A step of the fit has 13 numbers: a shift and a turn of the camera about the middle of the observed
positions, a scale about that middle, and a shift and a turn of the part.
"""

from __future__ import annotations

import math

import numpy
from numpy.typing import NDArray
from scipy import linalg, special
from scipy.spatial.transform import Rotation

Array = NDArray[numpy.float64]

SHIFT, TURN, SCALE, PART_SHIFT, PART_TURN = slice(0, 3), slice(3, 6), 6, slice(7, 10), slice(10, 13)
#: The two halves of a difference between poses.
POSITION, ANGLE = slice(0, 3), slice(3, 6)

#: Where a turn is weighed against a shift, one radian counts as so many mm.
LEVER = 300.0
_WEIGHTS = numpy.array([1, 1, 1, LEVER, LEVER, LEVER])
# An error of which less than this share differs between the views cannot be told from the part's
# own pose. Views that tilt by under 2 degrees are below it.
_LEAST_VISIBLE = 0.03
# Rounding on the wire leaves about this much scatter in views that have no noise.
_LEAST_SCATTER = (0.005, math.radians(0.002))
_MOST_STEPS = 12


def inverse(frames: Array) -> Array:
    """Return the inverse of a rigid transform, or of each in a stack."""
    return numpy.asarray(numpy.linalg.inv(frames), dtype=float)


def frames_of(turns: Rotation, positions: Array) -> Array:
    """Return the 4 by 4 matrix of a rotation and a position, or a stack of them."""
    frames = numpy.zeros((*positions.shape[:-1], 4, 4))
    frames[..., :3, :3] = turns.as_matrix()
    frames[..., :3, 3] = positions
    frames[..., 3, 3] = 1
    return frames


def differences(ends: Array, starts: Array) -> Array:
    """Return, for each pair, the shift and the rotation vector that lead from start to end."""
    turns = ends[..., :3, :3] @ starts[..., :3, :3].swapaxes(-1, -2)
    shifts = ends[..., :3, 3] - starts[..., :3, 3]
    return numpy.concatenate([shifts, Rotation.from_matrix(turns).as_rotvec()], axis=-1)


def cross_matrices(vectors: Array) -> Array:
    """Return the matrix M of each vector v, for which M w is the cross product of v and w."""
    return numpy.asarray(numpy.cross(numpy.eye(3), vectors[..., None, :]), dtype=float)


def rotation_misfit(observed: Array, carriers: Array) -> float:
    """Return about the least scatter of angles, in degrees, that any fit could leave."""
    agreement = linalg.svdvals(_rotation_products(observed, carriers))[0]
    return math.degrees(math.sqrt(max(1 - agreement, 0)))


def _rotation_products(observed: Array, carriers: Array) -> Array:
    """The mean Kronecker product. It takes the part's rotation to the error's, both flattened."""
    products = numpy.einsum("nij,nkl->ikjl", observed[:, :3, :3], carriers[:, :3, :3])
    return numpy.asarray(products.reshape(9, 9) / len(observed), dtype=float)


def _closed_form(observed: Array, carriers: Array) -> Array:
    """Return a first estimate of the error. The views must turn about two axes."""
    left, _, _ = linalg.svd(_rotation_products(observed, carriers))
    scaled = left[:, 0].reshape(3, 3)
    turn, _ = linalg.polar(scaled * numpy.copysign(1, linalg.det(scaled)))
    if linalg.det(turn) < 0:  # These views fit nothing.
        turn = numpy.eye(3)
    # With that rotation, the positions are linear in the error's shift and the part's position.
    rows = numpy.concatenate(
        [numpy.broadcast_to(numpy.eye(3), (len(observed), 3, 3)), turn @ carriers[:, :3, :3]],
        axis=2,
    )
    rest = observed[:, :3, 3] - carriers[:, :3, 3] @ turn.T
    solution = linalg.lstsq(rows.reshape(-1, 6), rest.ravel())[0]
    return frames_of(Rotation.from_matrix(turn), solution[:3])


def _slopes(positions: Array, centre: Array, carriers: Array) -> Array:
    """Return how each view's position and angle change with the 13 numbers of a step."""
    slopes = numpy.zeros((len(positions), 6, 13))
    slopes[:, POSITION, SHIFT] = numpy.eye(3)
    slopes[:, POSITION, TURN] = -cross_matrices(positions - centre)
    slopes[:, ANGLE, TURN] = numpy.eye(3)
    slopes[:, POSITION, SCALE] = positions - centre
    slopes[:, POSITION, PART_SHIFT] = carriers[:, :3, :3]
    slopes[:, ANGLE, PART_TURN] = carriers[:, :3, :3]
    return slopes


def _split_by_visibility(positions: Array, carriers: Array) -> tuple[Array, Array, Array]:
    """Sort the camera's errors into those that the views show, and those that they hide.

    An error is hidden if it moves the part in the same way in every view. Return the columns that
    span each kind, and for each hidden one the move of the part that looks the same.
    """
    slopes = _slopes(positions, positions.mean(axis=0), carriers)[:, :, :6]
    back = carriers[:, :3, :3].swapaxes(1, 2)
    effects = numpy.concatenate([back @ slopes[:, POSITION], back @ slopes[:, ANGLE] * LEVER], 1)
    common = effects.mean(axis=0)
    whole = numpy.einsum("nij,nik->jk", effects, effects) / len(effects)
    shares, directions = linalg.eigh(whole - common.T @ common, whole)
    is_visible = shares > _LEAST_VISIBLE**2
    hidden = directions[:, ~is_visible]
    return directions[:, is_visible], hidden, common @ hidden


class HandEyeFit:
    """The error and the part that fit the views best. `used` says which views count.

    `scatter` is the standard deviation that is left on each axis of a position and of an angle. It
    is estimated from the views, and holds the noise of both the camera and the robot.
    """

    def __init__(
        self, observed: Array, carriers: Array, used: NDArray[numpy.bool_], *, with_scale: bool
    ) -> None:
        self.observed, self.carriers, self.used = observed, carriers, used
        self.with_scale = with_scale
        self.scale = 0.0
        self.scatter = [1.0, 1 / LEVER]
        #: The degrees of freedom that are left for each of the two scatters.
        self.freedom = [1.0, 1.0]
        self.covariance = numpy.zeros((13, 13))
        self._start()
        for _ in range(_MOST_STEPS):
            if self._step() < 1e-4:
                break

    @property
    def true_poses(self) -> Array:
        """What a camera with no error would have observed."""
        return self.carriers @ self.part

    @property
    def predicted(self) -> Array:
        """What this camera would observe if there were no noise."""
        return self.error @ self._scaled()

    @property
    def slopes(self) -> Array:
        """For each view, how its six numbers change with the 13 of a step."""
        return _slopes(self.true_poses[:, :3, 3], self.centre, self.carriers)

    @property
    def scale_lever(self) -> float:
        """The length in mm over which the views show a scale. At one distance, it is near 0.

        It is what remains of a scale's effect once the camera and the part may shift and turn.
        """
        rows = (self.slopes[self.used] * _WEIGHTS[:, None]).reshape(-1, 13)
        effect, others = rows[:, SCALE], numpy.delete(rows, SCALE, axis=1)
        rest = effect - others @ numpy.linalg.lstsq(others, effect, rcond=1e-6)[0]
        return float(numpy.linalg.norm(rest)) / math.sqrt(self.used.sum())

    def residuals(self) -> Array:
        """Return what the fit leaves unexplained in each view, those that are not used too."""
        return differences(inverse(self.error) @ self.observed, self._scaled())

    def margin(self, slopes: Array, half: slice) -> float:
        """Return the 95% bound on the length of the fit's own error in a quantity.

        `slopes` has a row for each of the quantity's numbers. `half` says if it is an angle.
        """
        freedom = self.freedom[0 if half == POSITION else 1]
        variances = numpy.clip(numpy.linalg.eigvalsh(slopes @ self.covariance @ slopes.T), 0, None)
        # Each is a bound. The first is tight for one dominant direction, the second for none.
        by_sum = special.stdtrit(freedom, 0.975) ** 2 * variances.sum()
        by_largest = len(slopes) * special.fdtri(len(slopes), freedom, 0.95) * variances.max()
        return math.sqrt(min(by_sum, by_largest))

    def _start(self) -> None:
        observed, carriers = self.observed[self.used], self.carriers[self.used]
        _, hidden, _ = _split_by_visibility(observed[:, :3, 3], carriers)
        self.error = numpy.eye(4) if hidden.size else _closed_form(observed, carriers)
        parts = inverse(self.error @ carriers) @ observed
        self.part = frames_of(
            Rotation.from_matrix(parts[:, :3, :3]).mean(), parts[:, :3, 3].mean(0)
        )
        positions = self.true_poses[self.used, :3, 3]
        self.centre = positions.mean(axis=0)
        visible, hidden, alike = _split_by_visibility(positions, carriers)
        #: The errors of the camera that the views cannot show, as columns. The fit leaves them 0.
        self.hidden = hidden
        #: For each, the move of the part that looks the same, with its turn times `LEVER`.
        self.hidden_as_part = alike
        scale = numpy.ones((1, 1 if self.with_scale else 0))
        self._free = linalg.block_diag(visible, scale, numpy.diag(1 / _WEIGHTS))

    def _scaled(self) -> Array:
        poses = self.true_poses
        poses[:, :3, 3] += self.scale * (poses[:, :3, 3] - self.centre)
        return poses

    def _step(self) -> float:
        """Take one Gauss-Newton step, estimate the scatter anew, and return the step's size."""
        sigmas = numpy.repeat(self.scatter, 3)
        residuals = self.residuals()[self.used] / sigmas
        rows = (self.slopes[self.used] / sigmas[:, None]).reshape(-1, 13)
        normal = rows.T @ rows
        normal[SCALE, SCALE] += 1  # Views at one distance show no scale. It then stays near 0.
        free = self._free
        self.covariance = free @ numpy.linalg.pinv(free.T @ normal @ free, 1e-14) @ free.T
        step = self.covariance @ rows.T @ residuals.ravel()

        turn = Rotation.from_rotvec(step[TURN])
        shift = step[SHIFT] + self.centre - turn.apply(self.centre)
        self.error = self.error @ frames_of(turn, shift)
        self.scale += float(step[SCALE])
        self.part[:3, 3] += step[PART_SHIFT]
        self.part[:3, :3] = Rotation.from_rotvec(step[PART_TURN]).as_matrix() @ self.part[:3, :3]

        change = (rows @ step).reshape(-1, 6)
        leverage = numpy.einsum("ij,jk,ik->i", rows, self.covariance, rows).reshape(-1, 6)
        left = (residuals - change) * sigmas
        for index, half in enumerate((POSITION, ANGLE)):
            self.freedom[index] = max(float((1 - leverage[:, half]).sum()), 1.0)
            scatter = math.sqrt((left[:, half] ** 2).sum() / self.freedom[index])
            self.scatter[index] = max(scatter, _LEAST_SCATTER[index])
        new_weights = abs(numpy.log(numpy.repeat(self.scatter, 3) / sigmas)).max()
        return float(max(abs(change).max(), new_weights) ** 2)
