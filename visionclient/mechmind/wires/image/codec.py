"""A command as an output image, and input images as its answer. No I/O."""

from __future__ import annotations

from ....errors import ProtocolError, Unsupported
from ....geometry import Joints, Pose
from ...commands import BEGIN, GET_TARGETS, JOINTS, POSE
from ...results import CalibrationPoint, Outputs
from ...versions import Version
from ..base import OUTPUTS, Fields, Page, Request
from ..codec import flag, make_points
from .signals import SignalMap

_SIGNALS = {
    "project": "vision_proj_num",
    "recipe": "vision_recipe_num",
    "count": "req_pose_num",
    "pose_type": "robot_pose_type",
    "kind": "req_pose_type",
    "step": "viz_task_name",
    "exit": "viz_task_value",
    "index": "viz_task_value",
    "state": "calib_rob_status",
    "joints": "robot_pose_jps",
    "flange": "robot_pose_tcp",
    "dimensions": "ext_input_data",
    "pose": "ext_input_data",
}
_NO_ROBOT_POSE_TYPE = (
    "The layout has no robot_pose_type, so the device cannot be told which kind of robot pose it "
    "gets, and would ignore the pose. Use Layout.standard(), or add robot_pose_type to the outputs "
    "of your layout. If your device has only the signal req_pose_type, give both the same offset."
)


class ImageCodec:
    """Knows which signal holds each value."""

    def __init__(self, signal_map: SignalMap, version: Version) -> None:
        self._map = signal_map
        self._version = version
        self._running = 0  # The value of calib_cam_status until a calibration's last point.

    def encode(self, command: int, fields: Fields) -> bytes:
        """Return the output image of a command, with a control byte of 0."""
        image = bytearray(self._map.layout.output_size)
        self._map.put(image, "command", command, "the command")
        for name, value in fields.items():
            if value is None or name == "sections":  # The image has one round only.
                continue
            if name == "pose_type" and not self._map.has("robot_pose_type"):
                if value:
                    raise Unsupported(_NO_ROBOT_POSE_TYPE)
                continue
            self._map.put(image, _SIGNALS[name], value, name)
        return bytes(image)

    def page(self, request: Request, taken: list[bytes], inputs: bytes) -> Page:
        """Return the page whose poses were `taken`. It does not say whether it is the last."""
        first = taken[0] if taken else inputs
        if (count := self._map.integer(first, "send_pose_num")) != len(taken):
            raise ProtocolError(f"The page announced {count} poses, and {len(taken)} came.")
        axes = list(zip(*(self._pose(request, image) for image in taken), strict=True))
        labels = [self._map.integer(image, "target_label") for image in taken]
        speeds = [self._map.integer(image, "target_speed") for image in taken]
        is_path = request.command != GET_TARGETS  # No manual has 102 fill the speed or the pick.
        points = make_points(
            request, self._version, axes or [()] * 6, labels, speeds if is_path else None
        )
        pick = self._map.integer(first, "visual_point_index") if is_path and taken else 0
        return Page(points, None, pick)

    def outputs(self, inputs: bytes) -> Outputs:
        """Return the answer to 206."""
        bits = int.from_bytes(self._map.data(inputs, "do_list"), "little")
        on = tuple(number for number in range(OUTPUTS) if bits >> number & 1)
        return Outputs(on, (on,))

    def calibration_point(
        self, request: Request, taken: list[bytes], inputs: bytes
    ) -> tuple[bool, CalibrationPoint]:
        """Return the answer to 701: whether the point is the last, and the point."""
        pose = self._pose(request, taken[-1] if taken else inputs)
        point = (None, Joints(*pose)) if request.joints else (Pose(*pose), None)
        status = flag(self._map.integer(inputs, "calib_cam_status"))
        # The vendor's pages disagree on which value means "running". The first point is never
        # the last one, so it shows what this device means.
        if request.fields["state"] == BEGIN:
            self._running = status
        return status != self._running, CalibrationPoint(*point)

    def _pose(self, request: Request, image: bytes) -> list[float]:
        kind = self._map.integer(image, "send_pose_type")
        if kind != (JOINTS if request.joints else POSE):
            asked = "joints (1)" if request.joints else "a pose (2)"
            raise ProtocolError(f"We asked for {asked}, and send_pose_type is {kind}.")
        return self._map.pose(image)
