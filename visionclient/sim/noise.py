"""What makes a simulated camera imperfect: random noise, and a calibration that is wrong."""

from __future__ import annotations

import math
import random
from typing import TypeVar

from .._values import arguments
from ..geometry import Pose, Pose2D

P = TypeVar("P", Pose, Pose2D)


class Noisy:
    """Gives a simulator `set_noise`."""

    _noise: tuple[float, float, random.Random] | None = None

    def set_noise(self, mm: float, degrees: float, *, seed: int = 0) -> None:
        """Add normal noise with these standard deviations to each axis of each pose.

        A camera adds it to each part that it sees, and a robot to the end of each move. A value
        that an inspection measures gets the noise of `mm`. The same seed gives the same sequence.
        """
        mm, degrees = arguments.number("mm", mm), arguments.number("degrees", degrees)
        if min(mm, degrees) < 0:
            raise ValueError(f"noise must not be below 0, not {mm:g} mm and {degrees:g} degrees")
        self._noise = mm, degrees, random.Random(arguments.integer("seed", seed))

    def _value_with_noise(self, value: float) -> float:
        """Return a measured value, with the noise of a length."""
        if self._noise is None:
            return value
        mm, _, source = self._noise
        return source.gauss(value, mm)

    def _with_noise(self, pose: P) -> P:
        if self._noise is None:
            return pose
        mm, degrees, source = self._noise
        lengths = 3 if isinstance(pose, Pose) else 2
        values = [source.gauss(value, mm) for value in pose[:lengths]]
        values += [math.remainder(source.gauss(value, degrees), 360) for value in pose[lengths:]]
        return type(pose)(*values)
