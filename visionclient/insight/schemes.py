"""The settings of a camera on Telnet or on RS-232, and how its wire is put together."""

from __future__ import annotations

from typing import Literal, TypeVar

import attrs

from .._core.device_record import Device
from .._core.journal import Journal
from .._core.settings import ENCODING, FLAG, TEXT, NetworkSettings, Settings, choice, option, whole
from .._values import arguments
from ..link.serial import SerialLink
from ..link.tcp import TcpLink
from .wire import NativeWire

W = TypeVar("W", bound=NativeWire)


@attrs.frozen(kw_only=True, slots=False)
class CameraSettings(Settings):
    """What every connection to a camera has."""

    encoding: str = option(ENCODING)
    record_transfers: bool = option(FLAG)

    @property
    def shows_transfers(self) -> bool:
        return self.record_transfers

    def make_wire(self, kind: type[W], journal: Journal) -> W:
        """Return a wire of this `kind`, with its link. Nothing is sent."""
        raise NotImplementedError


@attrs.frozen(kw_only=True, slots=False)
class TelnetSettings(NetworkSettings, CameraSettings):
    """The settings of `InSight.telnet`."""

    scheme = "insight+telnet"

    user: str = option(TEXT)
    password: str = option(TEXT, stored=False)

    def make_wire(self, kind: type[W], journal: Journal) -> W:
        login = (self._encoded("user", self.user), self._encoded("password", self.password))
        return kind(TcpLink(self.host, self.port, journal), login, b"\r\n", self.encoding)

    def _encoded(self, name: str, text: str) -> bytes:
        checked = arguments.text(name, text, encoding=self.encoding, forbidden="")
        return checked.encode(self.encoding)


@attrs.frozen(kw_only=True, slots=False)
class SerialSettings(CameraSettings):
    """The settings of `InSight.serial`."""

    scheme = "insight+serial"

    url: str
    baudrate: int = option(whole(1))
    line_end: Literal["\r", "\r\n"] = option(choice("\r", "\r\n"))

    def __attrs_post_init__(self) -> None:
        if not arguments.text("url", self.url, encoding="utf-8", forbidden=""):
            raise ValueError("url must name a port, not be empty")

    @property
    def address(self) -> str:
        return self.url

    @property
    def device(self) -> Device:
        return Device(self.url)

    def make_wire(self, kind: type[W], journal: Journal) -> W:
        link = SerialLink(self.url, {"baudrate": self.baudrate}, journal)
        wire = kind(link, None, self.line_end.encode(), self.encoding)
        wire.slowest_rate = self.baudrate / 20  # Half of what the line carries.
        return wire
