"""The settings of `AlignPlus.tcp`, and how its wire is put together."""

from __future__ import annotations

import attrs

from .._core.journal import Journal
from .._core.settings import ENCODING, FLAG, NetworkSettings, OptionKind, option, whole
from ..link.listening import ListeningLink
from ..link.tcp import TcpLink
from .application import Application
from .inbox import FollowingListener
from .wire import AlignPlusWire


def listening_address(text: str) -> int | tuple[str, int]:
    """Read `results_listen` from a URL: a port, or an address and a port."""
    host, _, port = text.rpartition(":")
    return (host.strip("[]"), int(port)) if host else int(port)


def _check_application(name: str, value: object) -> Application:
    if not isinstance(value, Application):
        raise TypeError(f"{name} must be an Application: see Application.from_file")
    return value


_APPLICATION = OptionKind(_check_application, store=Application.to_text, load=Application.from_text)
_LISTENING = OptionKind(read=listening_address, form="a port, or address:port")


@attrs.frozen(kw_only=True, slots=False)
class AlignPlusSettings(NetworkSettings):
    """The settings of `AlignPlus.tcp`."""

    scheme = "alignplus+tcp"

    results_port: int | None = option(whole(1, 65535), optional=True)
    results_listen: int | tuple[str, int] | None = option(_LISTENING, optional=True)
    application: Application | None = option(_APPLICATION, optional=True)
    encoding: str = option(ENCODING)
    features_per_part: bool = option(FLAG)
    external_finds: bool | None = option(FLAG, optional=True)

    def make_wire(self, journal: Journal) -> AlignPlusWire:
        """Return the wire, with its links. Nothing is sent."""
        results = self._results_link(journal)
        return AlignPlusWire(self.host, self.port, journal, results, self.application)

    def _results_link(self, journal: Journal) -> TcpLink | None:
        if self.results_port is not None:
            if self.results_listen is not None:
                raise ValueError("give results_port or results_listen, not both")
            return TcpLink(self.host, self.results_port, journal, "results")
        if isinstance(self.results_listen, (tuple, list)):
            host, port = self.results_listen
            # The inbox allows the device's address once the command connection has shown it.
            return ListeningLink(host, port, journal, "results", peer="localhost")
        if self.results_listen is not None:
            return FollowingListener(self.results_listen, journal)
        return None
