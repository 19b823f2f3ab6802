"""A generated adapter as a wire. Its one request does the work of command 100 or 200."""

from __future__ import annotations

import math
from time import monotonic

from ...._core.call import Call
from ....errors import ProtocolError, ReplyTimeout, Unsupported
from ....geometry import Joints, Pose
from ....link.lines import shown
from ....link.tcp import TcpLink
from ...adapter import STATUSES, UNKNOWN, Adapter
from ...commands import JOINTS, POSE, SUCCESS, TRIGGER_AND_GET, VIZ_START_AND_GET
from ...versions import parse_version
from ..base import Fields, Reply, Request, Wire
from .codec import AdapterCodec
from .ends import require_provable_end
from .reader import AdapterReader, AsciiAdapterReader, HexAdapterReader

#: No robot reaches so many metres, and none picks a part so few millimetres from its own origin.
_LARGEST_IN_METRES = 10.0
#: No robot reaches so many millimetres.
_LARGEST_IN_MM = 100_000.0
#: An angle may be so many times its usual range: 720 degrees in a pose, and 1,440 in a joint.
_MOST_TURNS = 4
_ROUNDING = 0.05  # What pi may have gained when it was written with few decimals.


class AdapterWire(Wire):
    """`quiet` is the silence that ends a reply with no end mark. With None, only proof does."""

    link: TcpLink

    def __init__(self, link: TcpLink, adapter: Adapter, quiet: float | None) -> None:
        super().__init__(parse_version("2.2"))
        self.link = link
        self.commands = {VIZ_START_AND_GET, TRIGGER_AND_GET}
        self._adapter = adapter
        self._codec = AdapterCodec(adapter)
        if quiet is None:
            require_provable_end(self._codec)
        self._quiet = quiet
        self.no_cloud_statuses = {
            code for name, code in adapter.statuses.items() if name == "no_cloud"
        }
        self._outcomes = {code: name for name, code in adapter.statuses.items()}
        self._units = _UnitCheck(adapter)

    def begin(self, call: Call) -> None:
        # A reply names no request, so a late one on a new connection would pass for the next.
        if not self.in_step():
            raise self.link.lost("the adapter sent data before any request")

    def in_step(self) -> bool:
        stray = self.link.poll().strip(self._codec.filler)
        return not stray and self.link.is_alive()

    def encode(self, command: int, fields: Fields) -> bytes:
        if (command == VIZ_START_AND_GET) != bool(self._adapter.path):
            raise Unsupported(
                "An adapter gives either targets or a path. For viz.plan(), give the Adapter "
                'path="joints" or path="pose". For locate(), leave path= out.'
            )
        if lack := self._lack(fields):
            raise Unsupported(f"This adapter lacks {lack}.")
        return self._request(fields)

    def exchange(self, request: Request, call: Call) -> Reply:
        self.link.send(request.payload, call)
        reader = self._new_reader()
        reply = self._read(reader, request, call)
        if reply.body and reply.body.points:
            self._units.check([point.pose for point in reply.body.points])
            return Reply(SUCCESS[request.command][0], reply.body)
        outcome = "no_poses" if reply.body else self._outcomes.get(reply.status)
        if reader.may_leave_a_rest:
            self.link.drop()
        status = STATUSES[outcome][1] if outcome else UNKNOWN
        raise status.error("The adapter", self._adapter.trigger, reply.status)

    def _lack(self, fields: Fields) -> str | None:
        """Return what the call asks for and the adapter cannot do."""
        adapter, project = self._adapter, fields.get("project", 1)
        if fields.get("recipe") and "recipe" not in adapter.request:
            return "a field for the recipe"
        if project != 1 and "project" not in adapter.request:
            return "a field for the project"
        if adapter.projects and project not in adapter.projects:
            return f"project {project} in projects="
        # To leave it out would give poses in the wrong frame, or a path from the wrong start.
        takes_a_pose = "joints" in adapter.request or "flange" in adapter.request
        if (fields["joints"] or fields["flange"]) and not takes_a_pose:
            return "a field for the robot's pose"
        if fields.get("format", 1) != 1:
            return "custom data, and Mech-Vision's paths"
        if fields.get("step"):
            return "branches"
        kind = {JOINTS: "joints", POSE: "pose"}.get(fields.get("kind", 0))
        if kind != adapter.path:
            return f"kind={kind!r}: give kind={adapter.path!r}"
        return None

    def _request(self, fields: Fields, *, as_question: bool = False) -> bytes:
        project = fields.get("project", 1)
        recipe = fields.get("recipe") or None
        if recipe is None and "recipe" in self._adapter.request:
            raise ValueError(
                "this adapter switches to the recipe that each request names, and it cannot be "
                "told to keep the one that is in use: give recipe="
            )
        return self._codec.request(
            project, recipe, fields["joints"], fields["flange"], as_question=as_question
        )

    def _new_reader(self) -> AdapterReader:
        by_silence = self._quiet is not None
        if self._adapter.format == "hex":
            return HexAdapterReader(self._codec, by_silence=by_silence)
        return AsciiAdapterReader(self._codec, by_silence=by_silence)

    def _read(self, reader: AdapterReader, request: Request, call: Call) -> Reply:
        try:
            reply = None
            while reply is None:
                reply = reader.feed(self._next_bytes(reader, request, call))
        except ReplyTimeout:
            if not reader.buffer:
                raise
            raise self.link.timed_out(self._advice_on_timeout(reader)) from None
        return reply

    def _next_bytes(self, reader: AdapterReader, request: Request, call: Call) -> bytes:
        """Return the next bytes, or b"" if the user's silence has ended the reply."""
        if reader.undecided and self._quiet is None and "illegal" in self._adapter.statuses:
            self.link.send(self._request(request.fields, as_question=True), call.aside())
            reader.note_question()
        elif reader.undecided and self._quiet and monotonic() + self._quiet < call.deadline:
            return self.link.gather(monotonic() + self._quiet, call)
        return self.link.receive(call)

    def _advice_on_timeout(self, reader: AdapterReader) -> str:
        came = f"The reply {shown(reader.buffer)} came"
        if reader.questions:
            return (
                f"{came}. To find its end, the adapter was sent an unknown trigger, but its "
                "refusal of that could not be told from the reply. Check statuses=, error_body= "
                "and decimals=, or generate the adapter with a tail."
            )
        if reader.undecided and self._quiet:
            return f"{came}, but quiet= has not passed. It must be well below timeout=."
        return (
            f"{came}, but it is shorter than it must be. If that happens every time, check tail=, "
            "count=, poses= and error_body=."
        )


class _UnitCheck:
    """Refuses poses that seem to be in another unit, until one reply has shown the unit."""

    def __init__(self, adapter: Adapter) -> None:
        self._knows_lengths = adapter.length_unit is not None
        self._knows_angles = adapter.angle_unit is not None
        self._has_quaternions = adapter.rotation == "quaternion"

    def check(self, positions: list[Pose | Joints]) -> None:
        """Raise `ProtocolError` if `positions`, read as mm and degrees, may be something else."""
        poses = [pose for pose in positions if isinstance(pose, Pose)]
        if not poses:
            largest = max(abs(angle) for joints in positions for angle in joints)
            self._check_angles(largest, 2 * math.pi)
            return
        self._check_lengths(max(abs(value) for pose in poses for value in pose[:3]))
        if not self._has_quaternions:
            largest = max(abs(angle) for pose in poses for angle in pose[3:])
            self._check_angles(largest, math.pi)

    def _check_lengths(self, largest: float) -> None:
        if largest > _LARGEST_IN_MM:
            raise ProtocolError(
                f"The adapter's reply has a position of {largest:,.0f} mm, which no robot reaches. "
                "Check length_unit=."
            )
        if not self._knows_lengths and largest < _LARGEST_IN_METRES:
            raise ProtocolError(
                f"No position in the adapter's reply is larger than {largest:g}, so it is probably "
                'in metres. Give the Adapter length_unit="m", or "mm" if the positions are right.'
            )
        self._knows_lengths = True

    def _check_angles(self, largest: float, largest_in_radians: float) -> None:
        if largest > _MOST_TURNS * math.degrees(largest_in_radians):
            raise ProtocolError(
                f"The adapter's reply has an angle of {largest:,.0f} degrees, which no robot "
                "reaches. Check angle_unit=."
            )
        if largest > largest_in_radians + _ROUNDING:
            self._knows_angles = True
        elif largest > 0 and not self._knows_angles:
            raise ProtocolError(
                f"No angle in the adapter's reply is larger than {largest:g}, so it may be in "
                'radians. Give the Adapter angle_unit="rad", or "deg" if the angles are right.'
            )
