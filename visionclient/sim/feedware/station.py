"""What a job needs of the simulator: the camera, its port, and the feeder below it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from functools import partial

from ..._values import arguments
from ...geometry import Numbers, Pose2D, coerce
from ..motion import Setting, plane
from .camera import Camera
from .cells import Value
from .port import Port

_LARGEST = 999.999  # what a coordinate's three digits and three decimals hold
_time = partial(arguments.seconds, zero=True)


class Station(Port, Camera):
    """A base of `FeedWareSim`, whose constructor sets and explains these attributes."""

    #: From going online until the states are 1.
    init_time = Setting(_time)
    #: How long LF and SJ take to answer.
    load_time = Setting(_time)
    #: How long M016 goes on showing the last command's result after SE7.
    feeder_lag = Setting(_time)
    #: How long a feeder command or a purge then runs.
    feeder_time = Setting(_time)
    #: From a trigger until its result.
    recognition_time = Setting(_time)
    #: From one line of the stream to the next.
    stream_period = Setting(arguments.seconds)
    #: How wrong the calibration is: the camera sees every part moved by this (x, y, theta).
    calibration_error = Setting(plane)
    #: The camera's distances from the origin are this many times the true ones.
    calibration_scale = Setting(arguments.number)

    parts_stay: bool
    multi_pick: bool
    centred: bool
    angles: tuple[float, ...]
    count_from: int
    no_part_between: bool
    late_results: bool
    repeat_task: bool
    hold_busy: bool
    turns: dict[str, int]
    picked: list[Pose2D]
    feeder_commands: list[str]
    objections: list[str]
    calibration: dict[int, list[Pose2D]]
    saves: int
    online: bool
    _forced: dict[str, Value]

    @property
    @abstractmethod
    def pick_signal(self) -> bool: ...

    @property
    def parts(self) -> list[Pose2D]:
        """The parts on the feeder, in mm and degrees, in the order in which they are offered."""
        return self._parts

    @parts.setter
    def parts(self, parts: Iterable[Numbers]) -> None:
        poses = [coerce(Pose2D, "a part", pose) for pose in parts]
        for pose in poses:
            if max(map(abs, pose)) > _LARGEST:
                raise ValueError(f"a Pick line holds numbers up to ±{_LARGEST}, not {pose}")
        with self._changed:
            self._clock.catch_up()
            self._parts = poses
            self._changed.notify_all()
