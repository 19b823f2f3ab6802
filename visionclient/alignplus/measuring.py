"""Finding one part at every camera position of a station, and computing from it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import cast

import attrs

from ..errors import Busy
from ..geometry import Pose2D
from ..progress import Report
from .codec import ACQUIRE_ONLY, CommandString
from .pending import Pending
from .requests import CommandBuilder, Computation, Part, encoded_id
from .sender import Sender


@attrs.frozen
class Order:
    """What a caller asks of a station, with every argument checked."""

    finders: list[list[int]]
    computation: Computation
    part: Part

    @property
    def steps(self) -> list[int]:
        """The StepIDs at which the part is found, in order."""
        return [step for finder in self.finders for step in finder]


class Measuring:
    """The block of a workflow that measures the part of one order, once or several times."""

    def __init__(self, sender: Sender, requests: CommandBuilder, name: str, order: Order) -> None:
        self._sender = sender
        self._requests = requests
        self._order = order
        self._workflow = sender.workflow(name, order.steps)

    def __enter__(self) -> Measuring:
        order = self._order
        guard = self._sender.features
        self._station = guard.station(order.computation.step, order.finders, order.part)
        self._held = contextlib.ExitStack()
        try:
            self._held.enter_context(self._workflow)
        except BaseException:
            guard.miss(order.part.encoded, order.steps, self._station)
            raise
        return self

    def __exit__(self, *details: object) -> None:
        self._held.close()

    def connect(self) -> None:
        """Connect before the first move."""
        self._workflow.connect()

    def measure(
        self, go: Callable[[int], Pose2D], report: Report | None = None
    ) -> tuple[object, list[Pose2D]]:
        """Go to each step and find there. Return the result, and the pose of each image."""
        order = self._order
        encoded = [encoded_id(step, finder) for finder in order.finders for step in finder]
        # Until its find is sent, a step still holds what it saw before.
        self._sender.features.miss(order.part.encoded, order.steps, self._station)
        places = []
        for done, number in enumerate(encoded, 1):
            step = number % ACQUIRE_ONLY
            here = go(step)
            places.append(here)
            if done < len(encoded):
                result = self._find(number, here)
            else:
                result = self._find_and_compute(step, here)
            if report:
                report(done, len(encoded), f"step {step}")
        return result, places

    def _find(self, encoded: int, here: Pose2D) -> object:
        def request(asynchronous: bool) -> CommandString:
            return self._requests.find(encoded, self._order.part, here, asynchronous=asynchronous)

        return self._run(request)

    def _find_and_compute(self, step: int, here: Pose2D) -> object:
        asked = self._order.computation
        part = self._order.part
        if not self._sender.has_results_connection:
            return self._send(self._requests.compute(asked, part, here, find=step))

        def request(asynchronous: bool) -> CommandString:
            return self._requests.compute(asked, part, here, asynchronous=asynchronous)

        self._find(step, here)
        return self._run(request)

    def _run(self, request: Callable[[bool], CommandString]) -> object:
        """Use the asynchronous command if there is one: it leaves the connection to others."""
        if self._sender.has_results_connection:
            pending = cast("Pending[object]", self._send(request(True)))
            try:
                return pending.result()
            except Busy:
                if not self._sender.retries:
                    raise
                # The stage is still, so try again. The session repeats a synchronous command.
        return self._send(request(False))

    def _send(self, request: CommandString) -> object:
        return self._sender.send(request, workflow=self._workflow, station=self._station)
