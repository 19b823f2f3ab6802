"""A program from the Adapter Generator: one request takes an image and returns poses or a path."""

from __future__ import annotations

import math
import struct
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

from ..base import Command
from ..server import Peer, free_port
from .adapter_format import AdapterFormat, Field, generator_defaults
from .device import Job
from .faults import TRIGGER
from .messages import JOINTS, POSE, Refusal, place, zeroed
from .scene import MOTIONS, Move, Part
from .system import Inside, System
from .wire import SocketWire

#: The adapter's name for each status of the device. It has none for the rest of Mech-Vision's,
#: and then says "not_registered" as the manual's program does. Mech-Viz's are "planning_failed".
_OUTCOMES = {
    1002: "no_poses",
    1003: "no_cloud",
    1012: "recipe",
    1013: "recipe",
    2001: "not_registered",
    2022: "no_poses",
    2038: "no_cloud",
    2039: "no_poses",
}


class AdapterWire(SocketWire):
    def __init__(
        self,
        sim: System,
        inside: Inside,
        *,
        adapter: Mapping[str, Any] | None = None,
        dial: bool = False,
        generated: bool = False,
        fixed_decimals: bool = False,
    ) -> None:
        super().__init__(sim, inside)
        self._options = dict(adapter or {})
        self._generated = generated
        choices = generator_defaults(self._options) if generated else self._options
        self._format = AdapterFormat(**choices, fixed_decimals=generated or fixed_decimals)
        self._dials = dial
        self._thread: threading.Thread | None = None
        self._one_at_a_time = threading.Lock()

    def client(self, mechmind: Any, options: dict[str, Any]) -> Any:
        describe = mechmind.Adapter.generated if self._generated else mechmind.Adapter
        known = {
            "length_unit": self._format.length_unit,
            "angle_unit": self._format.angle_unit,
            "fixed_decimals": self._format.fixed_decimals,
        }
        own = {"protocol": describe(**self._options | known), "listen": self._dials}
        return mechmind.MechMind.adapter(**self.address | own | options)

    def start(self) -> None:
        if not self._dials:
            super().start()
            return
        self.sim.port = self.sim.port or free_port(self.sim.host, self.sim)
        self._thread = threading.Thread(target=self._dial, name="sim-dial", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        if self._thread:
            self._thread.join()
        super().stop()

    def _dial(self) -> None:
        while not self.stopped:
            if not self.server.peers:
                self.server.dial(self.sim.host, self.sim.port)
            self.inside.stopped.wait(self.sim.redial_time)

    def serve(self, peer: Peer) -> None:
        for request in self.requests(peer, self._format.request_end):
            self._serve_one(peer, request)

    def _serve_one(self, peer: Peer, request: bytes) -> None:
        text, values = self._format.decode(request)

        def run(zeros: bool) -> bytes:
            with self._one_at_a_time:
                return self.finish(self._reply(values, zeros)) or b""

        if values is None:
            self.answer(peer, Command("illegal", text), run, self._refuse)
        else:
            self.answer(peer, Command(TRIGGER, text), run, self._refuse, values.get("project", 1))

    def _refuse(self, status: int) -> bytes:
        """A fault's status may be the adapter's own, or the standard interface's for an outcome."""
        if status in self._format.statuses.values() or not 1000 < status < 4000:
            return self._format.error(status)
        return self._outcome(status)

    def _outcome(self, status: int) -> bytes:
        """Return the reply with which an adapter reports a status of the standard interface."""
        by_range = {2: "planning_failed", 3: "illegal"}.get(status // 1000, "not_registered")
        return self._format.error(self._format.statuses[_OUTCOMES.get(status, by_range)])

    def _reply(self, values: dict[str, Any] | None, zeros: bool) -> Generator[float, None, bytes]:
        form = self._format
        if values is None:
            return form.error(form.statuses["illegal"])
        try:
            points = yield from self._look(values)
            body = self._body([*map(zeroed, points)] if zeros else points)
            reply = form.encode(form.statuses["ok"], body)
            return reply.removesuffix(form.tail) if self._generated and form.path else reply
        except Refusal as refusal:
            return self._outcome(refusal.status)
        except (OverflowError, struct.error):  # A value does not fit the type of its field.
            return form.error(form.statuses["illegal"])

    def _look(self, values: dict[str, Any]) -> Generator[float, None, list[Part | Move]]:
        project = values.get("project", 1)
        robot = {name: pose for name, pose in values.items() if name in ("joints", "flange")}
        if "recipe" in values:
            self.device.switch_recipe(project, values["recipe"])
        if self._format.path:
            self.device.start_viz(robot)
            try:
                return (yield from _drain(lambda: self.device.viz_path(POSE), math.inf))
            finally:
                self.device.stop_viz()
        self.device.trigger(project, 0, robot)
        parts = yield from _drain(lambda: self.device.targets(project), self._format.poses)
        return parts[: self._format.poses]

    def _body(self, points: Sequence[Part | Move]) -> list[Field]:
        form = self._format
        picks = (n for n, at in enumerate(points, 1) if isinstance(at, Move) and at.is_pick)
        body = form.counts(next(picks, 0), len(points))
        for point in points:
            numbers = place(point, JOINTS if form.path == "joints" else POSE)
            motion = point.motion if isinstance(point, Move) else "joint"
            body += form.record(numbers, point.label, MOTIONS[motion])
        return body if form.path else body + form.filling(len(points))


def _drain(fetch: Callable[[], Job], enough: float) -> Generator[float, None, list[Part | Move]]:
    points: list[Part | Move] = []
    while True:
        reply = yield from fetch()
        if reply.page is None or reply.status == 2040:
            raise Refusal(2040)
        points += reply.page.points
        if reply.page.done or len(points) >= enough:
            return points
