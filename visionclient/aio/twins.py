"""Makes the asyncio twin of a blocking class, method by method, so that no logic stands twice."""

from __future__ import annotations

import asyncio
import functools
import inspect
import itertools
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from operator import attrgetter
from types import TracebackType
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from .._core.client import Client
from .callbacks import bridged, notifier
from .jobs import Job
from .workers import Pool

C = TypeVar("C", bound="ClientTwin")

#: The methods that never wait, and so are not awaited.
IMMEDIATE = frozenset(
    {"done", "declare_finders", "refilled", "stats", "supports", "to_records", "vision"}
)
#: The methods that take a callback for later. They are not awaited either.
NOTIFYING = frozenset({"add_done_callback", "subscribe"})
#: The methods that return a block for `async with`.
BLOCKS = frozenset({"offline", "paused", "pick", "production"})

_DISPLAY = ("_repr_html_", "__rich__")


class Twin:
    """Stands for a blocking object. A subclass names its class with `of=`."""

    _twins: ClassVar[dict[type, type[Twin]]] = {}
    _of: ClassVar[type]

    def __init__(self, blocking: object, pool: Pool) -> None:
        self._blocking = blocking
        self._pool = pool

    def __init_subclass__(cls, of: type | None = None) -> None:
        super().__init_subclass__()
        if of is None:
            return
        Twin._twins[of] = cls
        cls._of = of
        cls.__doc__ = of.__doc__
        for name, member in inspect.getmembers(of):
            if not (name.startswith("_") or hasattr(cls, name)):
                setattr(cls, name, _twin_of(name, member))

    if not TYPE_CHECKING:  # Or a type checker would accept any name.

        def __getattr__(self, name: str) -> object:
            if name.startswith("_") and name not in _DISPLAY:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return twinned(getattr(self._blocking, name), self._pool)

    def __repr__(self) -> str:
        return f"<asyncio {repr(self._blocking).removeprefix('<')}"


class ClientTwin(Twin):
    """What every client has: opening and closing."""

    _blocking: Client

    async def open(self: C) -> C:
        """Connect now, and return the client. Raises `LinkError`."""
        await Job(self._pool, self._blocking.open).run()
        return self

    async def close(self) -> None:
        """Disconnect, and end every waiting call and thread. A later call reconnects."""
        try:
            await Job(self._pool, self._blocking.close).run()
        finally:
            await self._pool.end()

    async def __aenter__(self: C) -> C:
        try:
            return await self.open()
        except BaseException:
            await self.close()
            raise

    async def __aexit__(self, *details: object) -> None:
        await self.close()


class AsyncBlock:
    """The `async with` of a blocking `with`."""

    def __init__(self, manager: AbstractContextManager[object], pool: Pool) -> None:
        self._manager = manager
        self._pool = pool

    async def __aenter__(self) -> object:
        job = Job(self._pool, self._manager.__enter__)
        try:
            return twinned(await job.run(), self._pool)
        except asyncio.CancelledError as cancellation:
            # The block was entered just as the task was cancelled. Its body will never run, so
            # it is left as if that had been empty: no arm has moved, and the signal may fall.
            if job.succeeded:
                try:
                    await self.__aexit__(None, None, None)
                except Exception as failure:
                    raise failure from cancellation
            raise

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        leave = partial(self._manager.__exit__, kind, error, traceback)
        await Job(self._pool, leave).run(cancelled=isinstance(error, asyncio.CancelledError))


def twinned(value: object, pool: Pool) -> object:
    """Return the twin of `value` if its class has one, and else `value`."""
    twin = Twin._twins.get(type(value))
    return twin(value, pool) if twin else value


def _twin_of(name: str, method: Callable[..., Any] | property) -> object:
    if isinstance(method, property):  # None of ours waits.
        return property(attrgetter(f"_blocking.{name}"), doc=method.__doc__)
    parameters = list(inspect.signature(method).parameters)

    def construct(_: type, /, *args: object, **options: object) -> object:
        return twinned(method(*args, **options), Pool())

    def bound(twin: Twin, args: tuple[object, ...], options: dict[str, object]) -> partial[Any]:
        placed = map(bridged, itertools.chain(parameters[1:], itertools.repeat("")), args)
        named = {name: bridged(name, value) for name, value in options.items()}
        return partial(method, twin._blocking, *placed, **named)

    def notifying(twin: Twin, /, callback: Callable[[object], object]) -> object:
        notify = notifier(callback, is_subscriber=name == "subscribe")
        return method(twin._blocking, lambda news: notify(twinned(news, twin._pool)))

    def immediate(twin: Twin, /, *args: object, **options: object) -> object:
        return twinned(bound(twin, args, options)(), twin._pool)

    def block(twin: Twin, /, *args: object, **options: object) -> AsyncBlock:
        return AsyncBlock(bound(twin, args, options)(), twin._pool)

    async def awaited(twin: Twin, /, *args: object, **options: object) -> object:
        return twinned(await Job(twin._pool, bound(twin, args, options)).run(), twin._pool)

    if inspect.ismethod(method):
        return classmethod(functools.wraps(method.__func__)(construct))
    kinds: dict[str, Callable[..., object]] = dict.fromkeys(IMMEDIATE, immediate)
    kinds |= dict.fromkeys(NOTIFYING, notifying) | dict.fromkeys(BLOCKS, block)
    return functools.wraps(method)(kinds.get(name, awaited))
