"""The twin of each blocking class. clients.pyi has their signatures, for type checkers."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any, Generic, TypeVar

from .. import alignplus, feedware, insight, mechmind, urls
from .._core import scope
from .twins import ClientTwin, Twin, twinned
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


class FeedWare(ClientTwin, of=feedware.FeedWare): ...


class Feeder(Twin, of=feedware.Feeder): ...


def connect(url: str, kind: type[ClientTwin] | None = None, **options: Any) -> Any:
    """Build a client from a URL, as `visionclient.connect` does. It talks to no device yet.

    With `kind`, such as `aio.MechMind`, the URL must be one for that class.
    """
    return twinned(urls.connect(url, getattr(kind, "_of", kind), **options), Pool())
