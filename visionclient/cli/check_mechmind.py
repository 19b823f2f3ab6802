"""`visionclient check` for Mech-Mind: whether the wire, the format and the version are right."""

from __future__ import annotations

import re
from time import monotonic
from typing import Any

from .._core.call import Call, Waiter
from ..errors import ProtocolError, VisionError
from ..link.base import Stream
from ..mechmind import Adapter, MechMind
from ..mechmind.commands import READY_WITH_FLAGS
from ..mechmind.versions import parse_version
from ..mechmind.wires.image.wire import ImageWire
from ..mechmind.wires.registers.float_order import PoseReader
from ..mechmind.wires.registers.register_map import MARK, sensible_orders
from ..mechmind.wires.registers.wire import RegisterWire
from ..retry import Retry
from ..urls import ParsedUrl
from .check_report import PROBE, CheckReport, probe

_TRIAL_TIMEOUT = 0.7
_HEARTBEAT_WAIT = 2.5  # Seconds. The heartbeat flips every second.
_GREETING_WAIT = 0.3
_POSE_BYTES = 24
_USUAL_HEX_SIZE = 64
_OTHER_WAY = " The server does not talk as the URL says, but it answers with"
# What else a Mech-Mind TCP server may be set to. The sizes are those of known robot programs.
_TCP_SETTINGS: list[dict[str, str | int]] = [
    {"format": "ascii", "version": "1.7"},
    *(
        {"format": "hex", "byte_order": order, "hex_size": size}
        for size in (_USUAL_HEX_SIZE, 56, 660)
        for order in ("big", "little")
    ),
]
_SHARED_REGISTERS = ("mechmind+modbus", "mechmind+s7", "mechmind+melsec")


def stand_ins(target: ParsedUrl) -> dict[str, Any]:
    """Return the options with which to ask a device whose URL has no version= or protocol=."""
    options = target.stand_ins()
    if target.scheme == "mechmind+tcp":
        options["version"] = "1.7"  # As this version, the client takes every end of a reply.
    return options


def examine(client: MechMind, target: ParsedUrl, report: CheckReport) -> None:
    """Fill in `report`, or raise the error that the device causes."""
    if target.scheme == "mechmind+adapter":
        _adapter(client, target.options.get("protocol"), report)
        return
    if target.scheme in _SHARED_REGISTERS and not _may_write(client, target, report):
        return
    status = report.timed(client.status)
    if target.scheme == "mechmind+tcp":
        _ask_twice(client)
    report.ready = status.ready
    report.state = f"{status.code}: {status.meaning}"
    if status.ready is False:
        report.problem = f"Not ready: {status.meaning}. See: visionclient explain {status.code}"
        return
    if status.ready is None:
        report.notes.append(
            "The interface answers. Only on TCP does it tell whether Mech-Vision is open and the "
            "cameras are connected."
        )
    _version(client, target, status.code, report)


def watch_inputs(client: MechMind, report: CheckReport) -> None:
    """Only read a PROFINET image. At a wrong output address, a write would switch a machine."""
    wire = client._driver.wire
    assert isinstance(wire, ImageWire)
    call = Call(monotonic() + _HEARTBEAT_WAIT + client._session.timeout, Waiter(wire.link.name))
    report.timed(lambda: wire.link.connect(call))
    report.reachable = True
    wire.await_heartbeat(call)
    report.ready = None
    report.state = "the heartbeat runs; nothing was written"
    report.notes.append(
        "output_address= was not checked, because a write to a wrong address would switch other "
        "outputs of the PLC. Compare it with the PLC's project. Then run: visionclient send URL 901"
    )


def _version(client: MechMind, target: ParsedUrl, code: int, report: CheckReport) -> None:
    """Compare the URL's version with what the answers to 901 show."""
    oldest, newest, evidence = _possible_versions(client, target, code)
    given = target.options.get("version")
    if given is not None and oldest <= parse_version(given).number[:2] <= newest:
        if oldest != newest:
            report.notes.append(f"The answer fits version={given}, but it fits other versions too.")
        return
    if oldest == newest:
        report.changes["version"] = ".".join(map(str, oldest))
    if given is not None:
        report.ready = False
        report.error = "ProtocolError"
        report.problem = (
            f"It answers as {evidence}, but the URL says version={given}. Give the version that "
            "the software shows."
        )
    elif evidence and oldest != newest:
        report.notes.append(f"It answers as {evidence}.")


def _possible_versions(
    client: MechMind, target: ParsedUrl, code: int
) -> tuple[tuple[int, int], tuple[int, int], str]:
    """Return the oldest and the newest version that answers so, and what shows it."""
    if code == READY_WITH_FLAGS:
        return (2, 2), (2, 2), "2.2 does"
    if target.scheme != "mechmind+tcp":
        return (1, 6), (2, 2), ""
    if target.options.get("format") == "hex":
        return (1, 6), (2, 1), "versions before 2.2 do"
    # There were several answers, so even a line end that came late is among the frames.
    frames = client._session.link.journal.last_frames()
    if any(frame.startswith("<") and re.search(r"\\[rn]", frame) for frame in frames):
        return (1, 8), (2, 1), "1.8 to 2.1 do, with a line end"
    return (1, 6), (1, 7), "1.6 and 1.7 do, with no line end"


def _may_write(client: MechMind, target: ParsedUrl, report: CheckReport) -> bool:
    """Only read, and tell whether 901 may follow. A wrong block may be a machine's own data."""
    wire = client._driver.wire
    assert isinstance(wire, RegisterWire)

    def watch(_: None, call: Call) -> tuple[bool, bytes]:
        """Connecting has waited for one heartbeat. Watch the handshake until the next."""
        levels = set[bytes]()
        is_in_use = False
        for _poll in call.polling(monotonic() + _HEARTBEAT_WAIT, 0.05):
            beat, *handshake = wire.block.read(call, "heartbeat", "trigger", "acknowledge")
            levels.add(beat)
            if any(b"".join(handshake)):
                is_in_use = True
            if len(levels) > 1:
                break
        return is_in_use, wire.block.read(call, "poses")[0]

    session = client._session
    limit = _HEARTBEAT_WAIT + session.timeout
    is_in_use, area = session.call("heartbeat", watch, None, read_only=True, timeout=limit)
    if target.scheme != "mechmind+s7":
        _float_order(wire, area, report)
    if is_in_use:
        report.ready = None
        report.state = "the heartbeat runs; another program has a command under way"
        report.notes.append("901 was not sent, because it would disturb the other program.")
    return not is_in_use


def _float_order(wire: RegisterWire, area: bytes, report: CheckReport) -> None:
    """Judge the float order by the poses that an earlier command has left in the registers."""
    poses = (area[at : at + _POSE_BYTES] for at in range(0, len(area), _POSE_BYTES))
    data = b"".join(pose for pose in poses if any(pose) and MARK * 2 not in pose)
    orders = list(sensible_orders(data))
    if data and orders:
        try:
            PoseReader(wire.float_order, settable=True).read(data)
        except ProtocolError as error:
            others = [order for order in orders if order != wire.float_order]
            if len(others) == 1:
                report.changes["float_order"] = others[0]
            raise ProtocolError(f"The registers hold earlier poses. {error.message}") from None
    if orders != [wire.float_order]:
        report.notes.append(
            "float_order= was not checked, because the registers hold no pose that shows it. "
            "The client checks it with the first poses."
        )


def _adapter(client: MechMind, adapter: Adapter | None, report: CheckReport) -> None:
    if adapter is None:
        _unknown_adapter(client, report)
    elif (
        adapter.format == "ascii"
        and adapter.request[0] == "trigger"
        and str(adapter.trigger) != PROBE
        and "illegal" in adapter.statuses
    ):
        code = adapter.statuses["illegal"]
        expected = f"this adapter would, with the status {code} (statuses=)"
        probe(client, report, _unknown_trigger(adapter), _refusal_with(code), expected)
        report.notes.append("The adapter's other choices show only in a real result.")
    else:
        _listen_to_adapter(client, report)


def _unknown_adapter(client: MechMind, report: CheckReport) -> None:
    """The status with which it refuses tells the generator's defaults from the manual's example."""
    known = {"generated": Adapter.generated(), "example": Adapter()}
    names = {adapter.statuses["illegal"]: name for name, adapter in known.items()}
    expected = "an adapter in ASCII does by default, with 3001 or 1; for another, give its options"
    found = probe(client, report, _unknown_trigger(Adapter()), _refusal_with(*names), expected)
    report.changes["protocol"] = name = names[int(found[1])]
    report.notes.append(
        f"Its refusal fits protocol={name}. Add an option for each setting of the generator that "
        "differs from that, because those show only in a real result."
    )


def _unknown_trigger(adapter: Adapter) -> bytes:
    """The manual's adapter reads a second field before it looks at the trigger."""
    fields = [PROBE, "1"] if len(adapter.request) > 1 else [PROBE]
    return adapter.separator.join(fields).encode("latin-1") + (adapter.request_tail or b"\r\n")


def _refusal_with(*codes: int) -> re.Pattern[bytes]:
    return re.compile(rb"\A\s*(%b)(?![0-9])" % b"|".join(b"%d" % code for code in codes))


def _listen_to_adapter(client: MechMind, report: CheckReport) -> None:
    link = client._session.link
    assert isinstance(link, Stream)

    def listen(_: None, call: Call) -> None:
        if link.gather(monotonic() + _GREETING_WAIT, call):
            raise ProtocolError(f"{link.name} sends data unasked, which no adapter does.")

    client._session.call("listen", listen, None)
    report.ready = None
    report.state = "connected; any request to this adapter could trigger it"
    report.notes.append("Nothing was sent, so it is not known whether this is the adapter.")


def other_settings(target: ParsedUrl) -> tuple[str, dict[str, str | None]]:
    """Ask 901 again, and then in each other way. Return advice, and the options that work."""
    settings_work = " Asked again, it answered, so the URL's settings are not the cause."
    if _answers(target, {}):
        return settings_work, {}
    for settings in _TCP_SETTINGS:
        if not _answers(target, settings):
            continue
        is_in_use = _framing(settings) == _framing(stand_ins(target) | target.options)
        if is_in_use or _answers(target, {}):  # A fault that has just passed is no wrong setting.
            return settings_work, {}
        if settings["format"] == "ascii":  # The answers to the next check show the version.
            changes: dict[str, str | None] = dict.fromkeys(("format", "byte_order", "hex_size"))
            if target.options.get("format") == "hex":
                return f"{_OTHER_WAY} format=ascii.", changes
            return f"{_OTHER_WAY} version=1.6 (or 1.7: its replies have no line end).", {}
        changes = {name: str(value) for name, value in settings.items()}
        if settings["hex_size"] == _USUAL_HEX_SIZE:
            changes["hex_size"] = None
        query = "&".join(f"{name}={value}" for name, value in changes.items() if value)
        return f"{_OTHER_WAY} {query}.", changes
    return "", {}


def _framing(settings: dict[str, str | int]) -> object:
    """Return what tells one way of asking 901 from another."""
    if settings.get("format") == "hex":
        return settings.get("byte_order", "big"), settings.get("hex_size", _USUAL_HEX_SIZE)
    return parse_version(str(settings["version"])).ends_lines


def _ask_twice(client: MechMind) -> None:
    """With a wrong hex_size, only the first request on each connection is understood."""
    with client._session.sequence("check"):
        client.status()
        client.status()


def _answers(target: ParsedUrl, settings: dict[str, str | int]) -> bool:
    try:
        options = stand_ins(target) | target.options | settings
        options |= {"timeout": _TRIAL_TIMEOUT, "retry": Retry(1), "record": None}
        with target.build(**options) as mm:
            _ask_twice(mm)
    except VisionError:
        return False
    return True
