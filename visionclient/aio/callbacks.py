"""Users' callbacks for the asyncio clients: each may be plain or `async`, and runs on the loop."""

from __future__ import annotations

import asyncio
import contextlib
import inspect
import logging
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, Protocol, TypeVar

from ..geometry import Numbers, Pose2D
from .jobs import in_callers_task, leave_call

T = TypeVar("T")

log = logging.getLogger("visionclient")

#: AlignPlus's `at=`: the stage's pose, or a function that moves to a StepID and returns the pose.
At = Numbers | Callable[[int], Numbers | Awaitable[Numbers]]
#: AlignPlus's `move=`: it is given a pose, moves there, and returns the pose reached or None.
Move = Callable[[Pose2D], Numbers | Awaitable[Numbers | None] | None]

_running: set[asyncio.Task[None]] = set()  # The loop itself keeps no task alive.
_in_subscriber: ContextVar[bool] = ContextVar("visionclient subscriber", default=False)


class RobotPosition(Protocol):
    """`visionclient.mechmind.RobotPosition`, whose methods may be `async`."""

    def flange(self) -> Numbers | Awaitable[Numbers]: ...
    def joints(self) -> Numbers | Awaitable[Numbers]: ...


class MechMindRobot(RobotPosition, Protocol):
    """`visionclient.mechmind.Robot`, whose methods may be `async`."""

    def move(self, target: Any, /) -> object: ...


class FeedWareRobot(Protocol):
    """`visionclient.feedware.Robot`, whose methods may be `async`."""

    def place(self, point: int, angle: float, /) -> Numbers | Awaitable[Numbers]: ...
    def put_back(self) -> object: ...


class _Bridge:
    """Looks like a blocking function or robot, and has the awaiting task run the real one."""

    def __init__(self, target: Any) -> None:
        self._target = target

    def __call__(self, *args: object, **options: object) -> object:
        return in_callers_task.get()(partial(self._target, *args, **options))

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):  # Or `inspect` would see an `async def` function through us.
            raise AttributeError(name)
        member = getattr(self._target, name)
        return _Bridge(member) if callable(member) else member

    def __repr__(self) -> str:
        return repr(self._target)


def bridged(name: str, value: object) -> object:
    """Return the argument `name` as the blocking method takes it."""
    if type(value).__module__ == "visionclient.signals":  # They block, so they stay on the worker.
        return value
    return _Bridge(value) if callable(value) or (name == "robot" and value is not None) else value


def notifier(callback: Callable[[T], object], *, is_subscriber: bool) -> Callable[[T], None]:
    """Return a function for any thread, which has this loop call `callback` soon.

    The callback sees the context variables of the call that caused the news. A subscriber is not
    told of what subscribers do, or one that uses its client would feed itself for ever.
    """
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    loop = asyncio.get_running_loop()

    async def run(news: T) -> None:
        leave_call()
        _in_subscriber.set(is_subscriber)
        try:
            if inspect.isawaitable(result := callback(news)):
                await result
        except Exception:
            log.exception("The callback %r raised", callback)

    def start(news: T) -> None:
        task = loop.create_task(run(news))
        _running.add(task)
        task.add_done_callback(_running.discard)

    def notify(news: T) -> None:
        if is_subscriber and _in_subscriber.get():
            return
        with contextlib.suppress(RuntimeError):  # The loop has been closed.
            loop.call_soon_threadsafe(start, news)

    return notify
