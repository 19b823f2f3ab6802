"""One run of a project: the scene as it was at the trigger, handed out piece by piece."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Generator
from typing import Any

import attrs

from .messages import POSE, Page, Refusal, Reply, Value, place, require
from .scene import MOTIONS, Move, Part, Scene
from .versions import Version

_OUTPUTS = 64
#: Which of the 21 planning values are lengths. The others are counts, flags and IDs.
_PLAN_LENGTHS = (13, 14, 15, 18, 19, 20)


@attrs.frozen
class Codes:
    """The statuses by which Mech-Vision and Mech-Viz say the same things."""

    busy: int
    bad_type: int
    bad_pose: int
    bad_kind: int
    not_run: int
    timed_out: int
    drained: int
    no_outputs: int


VISION = Codes(1007, 1005, 1006, 1026, 1020, 1019, 1002, 1008)
VIZ = Codes(2002, 2012, 2013, 2012, 2022, 2025, 2022, 2011)


def _copy(rounds: list[list[int]]) -> list[list[int]]:
    return [[int(signal) for signal in signals] for signals in rounds]


@attrs.define
class Run:
    """A run is at work until `ends`, and until each of its `branches` has been given an exit."""

    codes: Codes
    ends: float
    parts: deque[Part]
    path: deque[Move]
    outputs: list[list[int]] = attrs.field(converter=_copy)
    #: The status that its path comes with.
    status: int
    failure: int | None = None
    page_limit: int = 0
    branches: set[int] = attrs.Factory(set)
    fetched: bool = False
    path_fetched: bool = False

    @property
    def running(self) -> bool:
        return bool(self.branches) or time.monotonic() < self.ends

    def needs(self, conditions: dict[int, bool]) -> None:
        """Fail with the status of the first condition that does not hold."""
        unmet = (status for status, met in conditions.items() if not met)
        self.failure = next(unmet, self.failure)

    def wait(self, points: deque[Any], scene: Scene) -> Generator[float, None, None]:
        """Wait for the end, and refuse unless that leaves some of `points` to fetch."""
        limit = time.monotonic() + scene.wait_limit
        while self.running:
            require(time.monotonic() < limit, self.codes.timed_out)
            yield limit if self.branches else min(limit, self.ends)
        if self.failure:
            raise Refusal(self.failure)
        emptied = self.codes is VISION and self.fetched
        require(points, scene.drained_status if emptied else self.codes.drained)
        self.fetched = True

    def parts_page(self, size: int, version: Version) -> Page:
        return _page(self.parts, POSE, size, 0, version)

    def path_page(self, kind: int, size: int, version: Version) -> Page:
        self.path_fetched = True
        pick = next((n for n, move in enumerate(self.path, 1) if move.is_pick), 0)
        return _page(self.path, kind, self.page_limit or size, pick, version)

    def waypoint(self, kind: int, *, vision_move: bool) -> list[Value]:
        self.path_fetched = True
        move = self.path.popleft()
        values: list[Value] = [int(not self.path), int(move.is_pick), *place(move, kind)]
        values += [MOTIONS[move.motion], move.tool_id, move.speed]
        if move.is_pick and vision_move:
            values += [x if n in _PLAN_LENGTHS else int(x) for n, x in enumerate(move.vision_move)]
        return values

    def signals(self, status: int, sections: int) -> Reply:
        require(self.path_fetched and self.outputs, self.codes.no_outputs)
        # Too low a count would move signals into the next round, so the widest round is the least.
        width = min(_OUTPUTS, max(sections, *map(len, self.outputs)))
        signals = [-1] * (width * len(self.outputs) + _OUTPUTS)
        for number, switched_on in enumerate(self.outputs):
            start = number * width
            signals[start : start + len(switched_on)] = switched_on
        return Reply(status, signals[:_OUTPUTS], first_round=self.outputs[0])


def _page(points: deque[Any], kind: int, size: int, pick: int, version: Version) -> Page:
    taken = [points.popleft() for _ in range(min(size, len(points)))]
    return Page(taken, kind, not points, pick, version.has("tool ids"))
