"""Checking each constructor's options, and putting its link and its wire together.

Each wire is imported only when it is built, and with it snap7.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from ..._core.journal import Journal
from ..._values import arguments
from ..._values.arguments import RecordOption
from ...link.listening import ListeningLink
from ...link.tcp import TcpLink, address
from ..versions import parse_version
from .base import Wire

if TYPE_CHECKING:
    from ...link.image import ImageIO
    from ...link.memory import Memory
    from ..adapter import Adapter
    from ..layout import Layout
    from .registers.register_map import FloatOrder
    from .tcp.hex import ByteOrder

Offsets = Mapping[str, int] | None
#: A PLC's rack and slot, the connection type, and the local and the remote TSAP.
Cpu = tuple[int, int, str, int, int | None]

_LONGEST_POLL_INTERVAL = 0.2
_SERVED_AT_LEAST = 4096  # Bytes. The vendor's own block may be longer than the fields that we know.


def tcp(
    host: str,
    port: int,
    version: str | None,
    form: str,
    byte_order: ByteOrder,
    hex_size: int,
    quiet: float | None,
    notifications: bool | None,
    record: RecordOption,
) -> Wire:
    """Return the wire of `MechMind.tcp`."""
    from .tcp.wire import TcpWire

    binary = arguments.choice("format", form, ("ascii", "hex")) == "hex"
    arguments.choice("byte_order", byte_order, ("big", "little"))
    hex_size = arguments.integer("hex_size", hex_size, 0, 65536)
    quiet = _quiet(quiet)
    options: dict[str, Any] = {"version": version, "format": form, "quiet": quiet}
    if binary:
        options |= {"byte_order": byte_order, "hex_size": hex_size}
    if arguments.choice("notifications", notifications, (None, False, True)) is not None:
        options["notifications"] = notifications
    journal = Journal("mechmind+tcp", address(host, port), options, record=record, binary=binary)
    link, order = TcpLink(host, port, journal), byte_order if binary else None
    return TcpWire(link, parse_version(version), order, hex_size, quiet, notifications)


def modbus(
    host: str,
    port: int,
    version: str | None,
    unit: int,
    float_order: FloatOrder | None,
    page_size: int | None,
    poll_interval: float,
    offsets: Offsets,
    record: RecordOption,
) -> Wire:
    """Return the wire of `MechMind.modbus`."""
    from ...link.modbus import ModbusLink
    from .registers import register_map
    from .registers.wire import RegisterWire

    spans = register_map.spans(offsets, in_bytes=False)
    options = _polled(version, page_size, poll_interval, offsets)
    options["unit"] = arguments.integer("unit", unit, 0, 255)
    order = options["float_order"] = _float_order(float_order, "ABCD")
    journal = Journal("mechmind+modbus", address(host, port), options, record=record, binary=True)
    link = ModbusLink(host, port, options["unit"], journal)
    size, given = options["page_size"], float_order is not None
    return _paced(RegisterWire(link, parse_version(version), spans, size, order, order_given=given))


def s7(
    host: str,
    port: int,
    version: str | None,
    db: int,
    cpu: Cpu | None,
    page_size: int | None,
    poll_interval: float,
    trigger_value: int,
    offsets: Offsets,
    record: RecordOption,
    stand_in: Callable[[Journal], Memory] | None = None,
) -> Wire:
    """Return the wire of `MechMind.s7` for a `cpu`, or else that of `s7_server`.

    A replay serves no block, and gives a function that makes a `stand_in` for it.
    """
    from .registers import register_map
    from .registers.wire import S7Wire

    spans = register_map.spans(offsets, in_bytes=True)
    outputs = [spans["outputs"][0]] + [register_map.S7_MANUAL_OUTPUTS] * (
        "outputs" not in (offsets or {})
    )
    options = _polled(version, page_size, poll_interval, offsets)
    db = options["db"] = arguments.integer("db", db, 1, 65535)
    true = options["trigger_value"] = arguments.integer("trigger_value", trigger_value, 1, 65535)
    link: Memory
    if cpu:
        from ...link.s7 import S7Link

        journal = Journal("mechmind+s7", address(host, port), options, record=record, binary=True)
        rack, slot, connection_type, local_tsap, remote_tsap = cpu
        link = S7Link(host, port, rack, slot, db, journal, connection_type, local_tsap, remote_tsap)
        options |= link.options
    else:
        from ...link.s7_server import S7ServerLink

        size = max(*map(sum, spans.values()), outputs[-1] + spans["outputs"][1], _SERVED_AT_LEAST)
        journal = Journal("mechmind+s7-server", address(host, port), options, record=record)
        words = [spans[name] for name in ("acknowledge", "heartbeat", "status")]
        signals = [offset + byte for offset, _ in words for byte in (0, 1)]
        serve = stand_in or partial(S7ServerLink, host, port, db, size, signals)
        link = serve(journal)
    return _paced(
        S7Wire(link, parse_version(version), spans, options["page_size"], "ABCD", true, outputs)
    )


def melsec(
    host: str,
    port: int,
    base: int,
    version: str | None,
    float_order: FloatOrder | None,
    page_size: int | None,
    poll_interval: float,
    offsets: Offsets,
    record: RecordOption,
) -> Wire:
    """Return the wire of `MechMind.melsec`."""
    from ...link.melsec import LAST_REGISTER, MelsecLink
    from .registers import register_map
    from .registers.wire import PlcWire

    spans = register_map.spans(offsets, in_bytes=False)
    registers = max(map(sum, spans.values())) // 2
    options = _polled(version, page_size, poll_interval, offsets)
    options["base"] = arguments.integer("base", base, 0, LAST_REGISTER + 1 - registers)
    order = options["float_order"] = _float_order(float_order, "CDAB")
    journal = Journal("mechmind+melsec", address(host, port), options, record=record, binary=True)
    link = MelsecLink(host, port, options["base"], journal)
    size, given = options["page_size"], float_order is not None
    return _paced(PlcWire(link, parse_version(version), spans, size, order, order_given=given))


def image(
    io: ImageIO,
    layout: Layout | None,
    version: str | None,
    page_size: int | None,
    poll_interval: float,
    record: RecordOption,
) -> Wire:
    """Return the wire of `MechMind.image`."""
    from ...link.image import ImageLink
    from ..layout import Layout
    from .image.wire import ImageWire

    if not isinstance(layout, Layout | None):
        raise TypeError(f"layout must be a Layout, not {layout!r}. Layout.from_file reads a file.")
    layout = Layout.standard() if layout is None else layout._completed()
    options = _polled(version, page_size, poll_interval, None)
    options["layout"] = layout._as_options()
    journal = Journal("mechmind+image", type(io).__name__, options, record=record)
    link = ImageLink(io, layout.input_size, journal)
    return _paced(ImageWire(link, parse_version(version), layout, options["page_size"]))


def adapter(
    host: str,
    port: int,
    protocol: Adapter | None,
    listen: bool,
    peer: str | None,
    quiet: float | None,
    record: RecordOption,
) -> Wire:
    """Return the wire of `MechMind.adapter`."""
    from ..adapter import Adapter
    from .adapter.wire import AdapterWire

    protocol = Adapter() if protocol is None else protocol
    if not isinstance(protocol, Adapter):
        raise TypeError(f"protocol must be an Adapter, not {protocol!r}")
    if peer is not None and not listen:
        raise ValueError("peer= is for listen=True. A client that dials talks to host only.")
    quiet, binary = _quiet(quiet), protocol.format == "hex"
    options = {"listen": bool(listen), "quiet": quiet, "protocol": protocol._as_options()}
    journal = Journal(
        "mechmind+adapter", address(host, port), options, record=record, binary=binary
    )
    link = ListeningLink(host, port, journal, peer=peer) if listen else TcpLink(host, port, journal)
    return AdapterWire(link, protocol, quiet)


def _paced(wire: Wire) -> Wire:
    wire.poll_interval = wire.link.journal.options["poll_interval"]
    return wire


def _float_order(given: FloatOrder | None, usual: FloatOrder) -> FloatOrder:
    from .registers.register_map import FLOAT_ORDERS

    return usual if given is None else arguments.choice("float_order", given, FLOAT_ORDERS)


def _quiet(quiet: float | None) -> float | None:
    return None if quiet is None else arguments.seconds("quiet", quiet)


def _polled(
    version: str | None, page_size: int | None, poll_interval: float, offsets: Offsets
) -> dict[str, Any]:
    from .registers.register_map import ROOM

    size = None if page_size is None else arguments.integer("page_size", page_size, 1, ROOM)
    interval = arguments.seconds("poll_interval", poll_interval)
    if interval > _LONGEST_POLL_INTERVAL:
        raise ValueError(
            f"poll_interval must be at most {_LONGEST_POLL_INTERVAL} s, not {interval}. Slower "
            "polls could miss that the vision system has restarted."
        )
    options: dict[str, Any] = {"version": version, "page_size": size, "poll_interval": interval}
    if offsets:
        options["offsets"] = {name: int(offset) for name, offset in offsets.items()}
    return options
