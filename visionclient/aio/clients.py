"""The twin of each blocking class. clients.pyi has their signatures, for type checkers."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import ExitStack
from functools import partial, wraps
from typing import Any, Generic, TypeVar

from .. import alignplus, feedware, insight, mechmind, urls
from .._core import scope
from ..feedware.client import announcing_a_stop
from ..feedware.program_end import CatchingSignals
from .callbacks import bridged
from .jobs import Job
from .twins import AsyncBlock, ClientTwin, Twin, twinned
from .workers import Pool

T = TypeVar("T")


class MechMind(ClientTwin, of=mechmind.MechMind): ...


class Vision(Twin, of=mechmind.Vision): ...


class VisionRun(Twin, of=mechmind.VisionRun): ...


class VizRun(Twin, of=mechmind.VizRun): ...


class Viz(Twin, of=mechmind.Viz): ...


class Bin(Twin, of=mechmind.Bin): ...


class Planner(Twin, of=mechmind.Planner): ...


class AlignPlus(ClientTwin, of=alignplus.AlignPlus): ...


class Pending(Twin, Generic[T], of=alignplus.Pending):
    def __await__(self) -> Generator[Any, None, T]:
        # Only a wait that a `deadline()` must end needs a worker.
        return (self.result() if scope.current() else self._blocking).__await__()


class InSight(ClientTwin, of=insight.InSight): ...


class _FeederProduction(AsyncBlock):
    """Only the main thread can catch SIGTERM and SIGHUP, and no worker is that thread."""

    async def __aenter__(self) -> object:
        self._catching = CatchingSignals()
        try:
            self._catching.__enter__()
            return await super().__aenter__()
        except BaseException:
            self._catching.__exit__()
            raise

    async def __aexit__(self, *details: Any) -> None:
        try:
            await super().__aexit__(*details)
        finally:
            self._catching.__exit__()


class FeedWare(ClientTwin, of=feedware.FeedWare):
    _blocking: feedware.FeedWare

    @wraps(feedware.FeedWare.production)
    def production(self, /, *args: Any, **options: Any) -> AsyncBlock:
        block = self._blocking.production(*args, **_bridged_options(options))
        return _FeederProduction(block, self._pool)

    @wraps(feedware.FeedWare.stop)
    async def stop(self, /, **options: Any) -> None:
        await self._stop_with(partial(self._blocking.stop, **_bridged_options(options)))

    @wraps(feedware.FeedWare.feeder_command)
    async def feeder_command(self, /, name: feedware.FeederCommand, **options: Any) -> None:
        command = partial(self._blocking.feeder_command, name, **options)
        if name == "stop":
            await self._stop_with(command)
        else:
            with CatchingSignals():
                await Job(self._pool, command).run()

    @wraps(feedware.FeedWare.purge)
    async def purge(self, /, **options: Any) -> None:
        with CatchingSignals():
            await Job(self._pool, partial(self._blocking.purge, **_bridged_options(options))).run()

    async def _stop_with(self, stop: Callable[[], None]) -> None:
        """In a callback all calls share one worker, so the call ahead must hear of the stop now."""

        def run() -> None:
            announcement.close()
            stop()

        with ExitStack() as announcement:
            announcement.enter_context(announcing_a_stop(self._blocking))
            await Job(self._pool, run).run()


def _bridged_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: bridged(name, value) for name, value in options.items()}


class Feeder(Twin, of=feedware.Feeder): ...


def connect(url: str, kind: type[ClientTwin] | None = None, **options: Any) -> Any:
    """Build a client from a URL, as `visionclient.connect` does. It talks to no device yet.

    With `kind`, such as `aio.MechMind`, the URL must be one for that class.
    """
    return twinned(urls.connect(url, getattr(kind, "_of", kind), **options), Pool())
