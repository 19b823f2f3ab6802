"""The settings of each wire to Mech-Mind, and how its link and its wire are put together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import attrs

from .._core.device_record import Device
from .._core.journal import Journal
from .._core.settings import (
    FLAG,
    LIMITS,
    TEXT,
    NetworkSettings,
    OptionKind,
    Settings,
    choice,
    option,
    read_integer,
    read_table,
    seconds,
    whole,
)
from .._values import arguments
from ..geometry import Limits
from ..link.image import ImageIO, ImageLink
from ..link.listening import ListeningLink
from ..link.melsec import LAST_REGISTER, MelsecLink
from ..link.memory import Memory
from ..link.modbus import ModbusLink
from ..link.s7 import S7Link
from ..link.s7_server import S7ServerLink
from ..link.tcp import TcpLink
from .adapter import Adapter
from .layout import Layout
from .versions import parse_version
from .wires.adapter.wire import AdapterWire
from .wires.base import Wire
from .wires.image.wire import ImageWire
from .wires.registers import register_map
from .wires.registers.register_map import FLOAT_ORDERS, FloatOrder
from .wires.registers.wire import PlcWire, RegisterWire, S7ServerWire, S7Wire
from .wires.tcp.wire import TcpWire

_LONGEST_POLL_INTERVAL = 0.2
_SERVED_AT_LEAST = 4096  # Bytes. The vendor's own block may be longer than the fields that we know.


def _check_version(name: str, value: str) -> str:
    if value is None:
        raise TypeError(f'{name} must be the version that the software shows, such as "2.1.2"')
    parse_version(value)
    return value


def _check_poll_interval(name: str, value: object) -> float:
    interval = arguments.seconds(name, value)
    if interval > _LONGEST_POLL_INTERVAL:
        raise ValueError(
            f"{name} must be at most {_LONGEST_POLL_INTERVAL} s, not {interval}. Slower "
            "polls could miss that the vision system has restarted."
        )
    return interval


def _check_layout(name: str, value: object) -> Layout:
    if value is None:
        return Layout.standard()
    if not isinstance(value, Layout):
        raise TypeError(f"{name} must be a Layout, not {value!r}. Layout.from_file reads a file.")
    return value


def _check_protocol(name: str, value: object) -> Adapter:
    if not isinstance(value, Adapter):
        raise TypeError(f"{name} must be an Adapter, not {value!r}")
    return value


def _load_protocol(stored: dict[str, Any]) -> Adapter:
    projects = {int(project): code for project, code in stored.get("projects", {}).items()}
    choices: dict[str, Any] = stored | {"projects": projects}
    return Adapter(**choices)


_VERSION = OptionKind(_check_version)
_POLL_INTERVAL = OptionKind(_check_poll_interval, float, "a number")
_OFFSETS = OptionKind(
    read=read_table(str, read_integer),
    form="like outputs:704",
    store=lambda offsets: {name: int(offset) for name, offset in offsets.items()},
)
_LAYOUT = OptionKind(
    _check_layout, store=lambda layout: layout._as_options(), load=lambda stored: Layout(**stored)
)
_PROTOCOL = OptionKind(
    _check_protocol, store=lambda adapter: adapter._as_options(), load=_load_protocol
)
_BASE = attrs.evolve(whole(0), read=int, form="a register's number, like 10000 for D10000")


@attrs.frozen(kw_only=True, slots=False)
class MechMindSettings(Settings):
    """What every wire to Mech-Mind has."""

    limits: Limits | None = option(LIMITS, optional=True)

    @property
    def reads_notifications(self) -> bool:
        """Whether the user reads the messages of Notify steps."""
        return False

    def make_wire(self, journal: Journal) -> Wire:
        """Return the wire, with its link. Nothing is sent."""
        raise NotImplementedError


@attrs.frozen(kw_only=True, slots=False)
class InterfaceSettings(MechMindSettings):
    """What every wire of the Standard Interface has."""

    version: str = option(_VERSION)
    notifications: bool = option(FLAG)

    @property
    def reads_notifications(self) -> bool:
        return self.notifications


@attrs.frozen(kw_only=True, slots=False)
class TcpSettings(NetworkSettings, InterfaceSettings):
    """The settings of `MechMind.tcp`."""

    scheme = "mechmind+tcp"

    format: Literal["ascii", "hex"] = option(choice("ascii", "hex"))
    byte_order: Literal["big", "little"] = option(choice("big", "little"))
    hex_size: int = option(whole(0, 65536))

    @property
    def is_binary(self) -> bool:
        return self.format == "hex"

    def make_wire(self, journal: Journal) -> Wire:
        link = TcpLink(self.host, self.port, journal)
        order = self.byte_order if self.is_binary else None
        version = parse_version(self.version)
        return TcpWire(link, version, order, self.hex_size)


@attrs.frozen(kw_only=True, slots=False)
class AdapterSettings(NetworkSettings, MechMindSettings):
    """The settings of `MechMind.adapter`."""

    scheme = "mechmind+adapter"

    protocol: Adapter = option(_PROTOCOL)
    listen: bool = option(FLAG)
    peer: str | None = option(TEXT, optional=True, stored=False)  # A replay is on loopback.
    quiet: float | None = option(seconds(), optional=True)

    @property
    def is_binary(self) -> bool:
        return self.protocol.format == "hex"

    def make_wire(self, journal: Journal) -> Wire:
        link: TcpLink
        if self.listen:
            link = ListeningLink(self.host, self.port, journal, peer=self.peer)
        elif self.peer is None:
            link = TcpLink(self.host, self.port, journal)
        else:
            raise ValueError("peer= is for listen=True. A client that dials talks to host only.")
        return AdapterWire(link, self.protocol, self.quiet)


@attrs.frozen(kw_only=True, slots=False)
class PolledSettings(InterfaceSettings):
    """What the register wires and the process image have."""

    version: str = option(_VERSION)
    poll_interval: float = option(_POLL_INTERVAL)

    def _paced(self, wire: Wire) -> Wire:
        wire.poll_interval = self.poll_interval
        return wire


@attrs.frozen(kw_only=True, slots=False)
class RegisterSettings(NetworkSettings, PolledSettings):
    """What Modbus, S7 and Mitsubishi MC have."""

    offsets: Mapping[str, int] | None = option(_OFFSETS, optional=True)

    @property
    def is_binary(self) -> bool:
        return True


@attrs.frozen(kw_only=True, slots=False)
class ModbusSettings(RegisterSettings):
    """The settings of `MechMind.modbus`."""

    scheme = "mechmind+modbus"

    unit: int = option(whole(0, 255))
    float_order: FloatOrder | None = option(choice(*FLOAT_ORDERS), optional=True)

    def make_wire(self, journal: Journal) -> Wire:
        link = ModbusLink(self.host, self.port, self.unit, journal)
        spans = register_map.spans(self.offsets, in_bytes=False)
        return self._paced(RegisterWire(link, parse_version(self.version), spans, self.float_order))


@attrs.frozen(kw_only=True, slots=False)
class MelsecSettings(RegisterSettings):
    """The settings of `MechMind.melsec`."""

    scheme = "mechmind+melsec"

    base: int = option(_BASE)
    float_order: FloatOrder | None = option(choice(*FLOAT_ORDERS), optional=True)

    @property
    def device(self) -> Device:
        return Device(self.host, int(self.port), f"D{self.base}")

    def make_wire(self, journal: Journal) -> Wire:
        spans = register_map.spans(self.offsets, in_bytes=False)
        registers = max(map(sum, spans.values())) // 2
        arguments.integer("base", self.base, 0, LAST_REGISTER + 1 - registers)
        link = MelsecLink(self.host, self.port, self.base, journal)
        return self._paced(PlcWire(link, parse_version(self.version), spans, self.float_order))


@attrs.frozen(kw_only=True, slots=False)
class DataBlockSettings(RegisterSettings):
    """What both roles of S7 have."""

    _wire_class: ClassVar[type[S7Wire]] = S7Wire

    db: int = option(whole(1, 65535))
    trigger_value: int = option(whole(1, 65535))

    @property
    def device(self) -> Device:
        return Device(self.host, int(self.port), f"DB{self.db}")

    def make_wire(self, journal: Journal) -> Wire:
        return self.wire_on(self._make_link(journal))

    def wire_on(self, link: Memory) -> Wire:
        """Return the wire that works in the data block `link`."""
        spans = register_map.spans(self.offsets, in_bytes=True)
        version = parse_version(self.version)
        outputs = self._output_offsets()
        wire = self._wire_class(link, version, spans, "ABCD", self.trigger_value, outputs)
        return self._paced(wire)

    def _output_offsets(self) -> list[int]:
        offsets = [register_map.spans(self.offsets, in_bytes=True)["outputs"][0]]
        if "outputs" not in (self.offsets or {}):
            offsets.append(register_map.S7_MANUAL_OUTPUTS)
        return offsets

    def _make_link(self, journal: Journal) -> Memory:
        raise NotImplementedError


@attrs.frozen(kw_only=True, slots=False)
class S7Settings(DataBlockSettings):
    """The settings of `MechMind.s7`."""

    scheme = "mechmind+s7"

    rack: int = option(whole(0, 7))
    slot: int = option(whole(0, 31))
    connection_type: Literal["pg", "op", "basic"] = option(choice("pg", "op", "basic"))
    local_tsap: int = option(whole(0, 0xFFFF))
    remote_tsap: int | None = option(whole(0, 0xFFFF), optional=True)

    def _make_link(self, journal: Journal) -> Memory:
        return S7Link(
            self.host,
            self.port,
            self.rack,
            self.slot,
            self.db,
            journal,
            self.connection_type,
            self.local_tsap,
            self.remote_tsap,
        )


@attrs.frozen(kw_only=True, slots=False)
class S7ServerSettings(DataBlockSettings):
    """The settings of `MechMind.s7_server`."""

    scheme = "mechmind+s7-server"
    _wire_class = S7ServerWire

    peer: str | None = option(TEXT, optional=True, stored=False)  # A replay is on loopback.

    @property
    def is_binary(self) -> bool:
        return False  # The journal gets each read and write as a line of text.

    def _make_link(self, journal: Journal) -> Memory:
        spans = register_map.spans(self.offsets, in_bytes=True)
        outputs_end = self._output_offsets()[-1] + spans["outputs"][1]
        size = max(*map(sum, spans.values()), outputs_end, _SERVED_AT_LEAST)
        words = [spans[name] for name in ("acknowledge", "heartbeat", "status")]
        signals = [offset + byte for offset, _ in words for byte in (0, 1)]
        return S7ServerLink(self.host, self.port, self.db, size, signals, journal, self.peer)


@attrs.frozen(kw_only=True, slots=False)
class ImageSettings(PolledSettings):
    """The settings of `MechMind.image`."""

    scheme = "mechmind+image"

    io: ImageIO
    layout: Layout = option(_LAYOUT)

    @property
    def address(self) -> str:
        return type(self.io).__name__

    @property
    def device(self) -> Device | None:
        device = getattr(self.io, "device", None)  # Our own buses have it.
        return device if isinstance(device, Device) else None

    def make_wire(self, journal: Journal) -> Wire:
        link = ImageLink(self.io, self.layout.input_size, journal)
        version = parse_version(self.version)
        return self._paced(ImageWire(link, version, self.layout))
