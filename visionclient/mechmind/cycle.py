"""One cycle of a project: a start and its fetch, checked and ready to run."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Generic, TypeVar

import attrs

from .commands import VIZ
from .driver import Driver
from .starting import Order, Started, Starter

R = TypeVar("R")
T = TypeVar("T")


@attrs.frozen
class Cycle(Generic[R]):
    """`name` is the workflow's. `fetch` gives the result of a start.

    Only a cycle that changes nothing in the cell `may_start_over` when the link breaks.
    """

    name: str
    driver: Driver
    starter: Starter
    order: Order
    fetch: Callable[[Started], R]
    may_start_over: bool = False

    def __attrs_post_init__(self) -> None:
        self.starter.check(self.order)

    @property
    def project(self) -> int | None:
        """The ID of the Mech-Vision project, or None for Mech-Viz."""
        return None if self.order.source == VIZ else self.order.source

    def run(self) -> R:
        """Start and fetch, and tell the subscribers of it."""
        with self.driver.session.workflow(self.name, project=self.project) as workflow:
            result = self.start_and_fetch()
            workflow.result = result
        return result

    def start_and_fetch(self) -> R:
        """Start and fetch, with no other work in between."""
        return self._in_sequence(self._steps)

    def start(self) -> Started:
        """Start, and leave the project at work."""
        return self._in_sequence(lambda: self.starter.start(self.order))

    def finish(self, started: Started) -> R:
        """Fetch the result of `start`."""
        with self.driver.session.sequence(self.name):
            return self.fetch(started)

    def product(self) -> object:
        """Return a value that changes when a setting does on which this cycle depends."""
        with self.driver.session.turn(self.name):
            return self.starter.wanted_settings(self.order)

    def last_use(self, source: int) -> object:
        """Return a value that changes whenever a client on this computer uses that source."""
        with self.driver.session.turn(self.name):
            return self.driver.projects[source].last_use()

    def _in_sequence(self, steps: Callable[[], T]) -> T:
        session = self.driver.session
        if self.may_start_over:
            return session.start_over(steps, self.name)
        with session.sequence(self.name):
            return steps()

    def _steps(self) -> R:
        # The user's robot may take its time, and no trigger should stay high meanwhile.
        asks_robot = self.order.position.read is not None
        with contextlib.nullcontext() if asks_robot else self.driver.wire.back_to_back():
            return self.fetch(self.starter.start(self.order))
