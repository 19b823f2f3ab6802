"""What the cameras look at: a stage that carries a part at an offset that only they can see."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._values import arguments
from ...geometry import Numbers, Pose2D
from ..motion import Setting, SimStage, compose, plane
from ..noise import Noisy


class Measurement(NamedTuple):
    """A value that an inspection reads. It is in tolerance from `low` to `high`."""

    value: float
    low: float
    high: float


#: A sub-region's part: its offset on the carrier, None if it is missing, or the status to send.
Region = Pose2D | int | None


class Image(NamedTuple):
    """One acquisition. `offset` is where on the stage the part seems to be, or None."""

    offset: Pose2D | None
    regions: tuple[Region, ...]
    measurements: tuple[Measurement, ...]


def invert(pose: Pose2D) -> Pose2D:
    """Return the pose that undoes `pose`."""
    return compose(Pose2D(0, 0, -pose.theta), Pose2D(-pose.x, -pose.y, 0))


def minus(pose: Pose2D, other: Pose2D) -> Pose2D:
    """Subtract axis by axis."""
    return Pose2D(pose.x - other.x, pose.y - other.y, pose.theta - other.theta)


def mean(poses: Sequence[Pose2D]) -> Pose2D:
    """Average axis by axis."""
    return Pose2D(*[sum(axis) / len(poses) for axis in zip(*poses, strict=True)])


def _region(name: str, region: Any) -> Region:
    if isinstance(region, int):
        return arguments.integer("a region's status", region, high=0)
    return None if region is None else plane(name, region)


def _regions(name: str, regions: Any) -> list[Region]:
    return [_region(name, region) for region in regions]


def _measurements(name: str, rows: Any) -> list[Measurement]:
    return [Measurement(*arguments.numbers("a measurement", row, 3)) for row in rows]


def _any_poses(name: str, poses: Any) -> list[Pose2D]:
    return [plane(name, pose) for pose in poses]


def _poses(name: str, poses: Any) -> list[Pose2D]:
    checked = _any_poses(name, poses)
    if not checked:
        raise ValueError(f"{name} must hold at least one pose")
    return checked


class Cell(Noisy):
    """The physical side of `AlignPlusSim`, and the settings of its vision tasks."""

    #: The share of the true correction that a computed pose holds.
    gain = Setting(arguments.number)
    #: How wrong the calibration is: the cameras see everything moved by this (x, y, theta). So x
    #: and y are the error of the stage's centre of rotation.
    calibration_error = Setting(plane)
    #: How far x, y and theta really go for each mm or degree that they report. -1 is reversed.
    axis_scale = Setting(plane)
    #: For MGP, by index: an offset on the part, None for a missing one, or a status of 0 or less.
    regions = Setting(_regions)
    #: For MEA: (value, low, high) each.
    measurements = Setting(_measurements)
    #: The poses that a vision-guided calibration asks for.
    calibration_poses = Setting(_poses)
    #: The stage poses at which the cameras do not find the calibration target, so HE and AC fail.
    blind_poses = Setting(_any_poses)

    def __init__(self) -> None:
        self.stage = SimStage()
        #: If true, the stage is put wherever a command says that it is.
        self.follow_commands = False
        #: If true, LF or HE at the last position is refused unless the others came before it.
        self.require_positions = False
        #: If true, a find takes its image as its task ends, and not before its token is sent.
        self.late_images = False
        #: If true, the AC that follows a failed one gives that point up. If false, it tries again.
        self.skip_failed_points = True
        self.blind_poses = []
        #: The names of the calibrations that are done, and of the finders that are trained.
        self.calibrated: set[str] = set()
        self.trained: set[str] = set()
        self.gain = 1.0
        self.calibration_error = (0, 0, 0)
        self.axis_scale = (1, 1, 1)
        #: If true, the stage's x moves the part along y, and its y along x.
        self.swapped_axes = False
        self.regions = [(0, 0, 0), (20, 0, 1), (0, 20, -2), (20, 20, 3)]
        self.measurements = [(10.02, 9.9, 10.1), (4.98, 4.9, 5.1)]
        grid = [(x, y, 0) for y in (-5, 0, 5) for x in (-5, 0, 5)]
        self.calibration_poses = [*grid, (0, 0, -5), (0, 0, 5)]
        self._part: Pose2D | None = Pose2D(1.5, -0.8, 0.6)
        #: Where the part belongs. Training sets it.
        self.golden_pose = Pose2D(0, 0, 0)

    @property
    def part_offset(self) -> Pose2D | None:
        """What `place_part` was last given."""
        return self._part

    def place_part(self, offset: Numbers | None) -> None:
        """Put a new part on the stage at `offset` (mm, degrees), or with None take it away."""
        self._part = None if offset is None else plane("offset", offset)

    @property
    def misalignment(self) -> Pose2D:
        """The part's true pose less the trained one. Raises `LookupError` if there is no part."""
        part = self._part
        if part is None:
            raise LookupError("There is no part on the stage. Call place_part first.")
        return minus(compose(self._true_stage_pose(), part), self.golden_pose)

    def _true_stage_pose(self) -> Pose2D:
        reported = self.stage.pose
        scale = self.axis_scale
        x, y = reported.x * scale.x, reported.y * scale.y
        if self.swapped_axes:
            x, y = y, x
        return Pose2D(x, y, reported.theta * scale.theta)

    def _acquire(self, claimed: Pose2D | None) -> Image:
        """Take an image. A wrong `claimed` stage pose misplaces the part, as it would in a cell."""
        offset = self._part
        seen = compose(self.calibration_error, self._true_stage_pose())
        if claimed is None:
            claimed = self.stage.pose
        if offset is not None:
            if claimed != seen:
                offset = compose(invert(claimed), compose(seen, offset))
            offset = self._with_noise(offset)
        measurements = [
            Measurement(self._value_with_noise(value), low, high)
            for value, low, high in self.measurements
        ]
        return Image(offset, tuple(self.regions), tuple(measurements))
