"""The settings of `AlignPlus.tcp`, and how its wire is put together."""

from __future__ import annotations

from functools import partial

import attrs

from .._core.journal import Journal
from .._core.settings import (
    ENCODING,
    FLAG,
    LIMITS,
    TEXT,
    NetworkSettings,
    OptionKind,
    option,
    whole,
)
from ..geometry import Limits, Pose2D, require_can_judge
from ..link.tcp import TcpLink
from .application import Application
from .inbox import RESULTS, ResultsListener
from .wire import AlignPlusWire


def listening_address(text: str) -> int | tuple[str, int]:
    """Read `results_listen` from a URL: a port, or an address and a port."""
    host, _, port = text.rpartition(":")
    return (host.strip("[]"), int(port)) if host else int(port)


def _check_application(name: str, value: object) -> Application:
    if not isinstance(value, Application):
        raise TypeError(f"{name} must be an Application: see Application.from_file")
    return value


_APPLICATION = OptionKind(
    _check_application,
    store=Application.to_text,
    load=partial(Application.from_text, check_names=False),
)
_LISTENING = OptionKind(read=listening_address, form="a port, or address:port")


@attrs.frozen(kw_only=True, slots=False)
class AlignPlusSettings(NetworkSettings):
    """The settings of `AlignPlus.tcp`."""

    scheme = "alignplus+tcp"

    results_port: int | None = option(whole(1, 65535), optional=True)
    results_listen: int | tuple[str, int] | None = option(_LISTENING, optional=True)
    peer: str | None = option(TEXT, optional=True, stored=False)  # A replay is on loopback.
    application: Application | None = option(_APPLICATION, optional=True)
    limits: Limits | None = option(LIMITS, optional=True)
    encoding: str = option(ENCODING)
    features_per_part: bool = option(FLAG)
    external_finds: bool = option(FLAG)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.limits is not None:
            require_can_judge(self.limits, Pose2D)

    def make_wire(self, journal: Journal) -> AlignPlusWire:
        """Return the wire, with its links. Nothing is sent."""
        results = self._results_link(journal)
        return AlignPlusWire(self.host, self.port, journal, results, self.application)

    def _results_link(self, journal: Journal) -> TcpLink | None:
        listen = self.results_listen
        if self.results_port is not None and listen is not None:
            raise ValueError("give results_port or results_listen, not both")
        if self.peer is not None and listen is None:
            raise ValueError(
                "peer= is for results_listen=. A client that dials talks to host only."
            )
        if self.results_port is not None:
            return TcpLink(self.host, self.results_port, journal, RESULTS)
        if listen is None:
            return None
        host, port = listen if isinstance(listen, (tuple, list)) else (None, listen)
        return ResultsListener(host, port, journal, self.peer)
