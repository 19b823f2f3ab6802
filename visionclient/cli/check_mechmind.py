"""`visionclient check` for Mech-Mind: whether the wire, the format and the version are right."""

from __future__ import annotations

import re
import warnings
from time import monotonic

from .._core.call import Call, Token
from ..errors import HeartbeatLost, ProtocolError, UncheckedWarning, VisionError
from ..link.base import Stream
from ..mechmind import Adapter, MechMind
from ..mechmind.commands import READY_WITH_FLAGS
from ..mechmind.versions import parse_version
from ..mechmind.wires.image.signals import HEARTBEAT
from ..mechmind.wires.image.wire import ImageWire
from ..mechmind.wires.registers.float_order import PoseReader
from ..mechmind.wires.registers.register_map import MARK, sensible_orders, words
from ..mechmind.wires.registers.wire import RegisterWire
from ..retry import Retry
from ..urls import ParsedUrl
from .check_report import PROBE, CheckReport, probe

_TRIAL_TIMEOUT = 0.7
_HEARTBEAT_WAIT = 2.5  # Seconds. The heartbeat flips every second.
_GREETING_WAIT = 0.3
_POSE_BYTES = 24
_READY_BEFORE_2_2 = 1101
# What else a Mech-Mind TCP server may be set to. The sizes are those of known robot programs.
_TCP_SETTINGS: list[dict[str, str | int]] = [
    {"format": "ascii", "version": "2.2"},
    {"format": "ascii", "version": "1.6"},
    *(
        {"format": "hex", "byte_order": order, "hex_size": size}
        for size in (64, 56, 660)
        for order in ("big", "little")
    ),
]
_WHERE_TO_LOOK = {
    "mechmind+modbus": "unit= and offsets=",
    "mechmind+s7": "db=, rack=, slot= and offsets=",
    "mechmind+melsec": "base= and offsets=",
}


def examine(client: MechMind, target: ParsedUrl, report: CheckReport) -> None:
    """Fill in `report`, or raise the error that the device causes."""
    if target.scheme == "mechmind+adapter":
        _adapter(client, (target.stand_ins() | target.options)["protocol"], report)
        return
    if target.scheme in _WHERE_TO_LOOK and not _may_write(client, target, report):
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UncheckedWarning)
        status = report.timed(client.status)
        if target.options.get("format") == "hex":
            _ask_twice(client)
    report.notes += [str(warning.message) for warning in caught]
    report.ready, report.state = status.ready, f"{status.code}: {status.meaning}"
    if not status.ready:
        report.problem = f"Not ready: {status.meaning}. See: visionclient explain {status.code}"
    else:
        _version(client, target, status.code, report)


def watch_inputs(client: MechMind, report: CheckReport) -> None:
    """Only read a PROFINET image. At a wrong output address, a write would switch a machine."""
    wire, levels = client._driver.wire, set[int]()
    assert isinstance(wire, ImageWire)
    token = Token(wire.link.name)
    report.timed(lambda: wire.link.connect(Call(monotonic() + client._session.timeout, token)))
    report.reachable = True
    for _ in token.polling(monotonic() + _HEARTBEAT_WAIT, slowest=0.05):
        levels.add(wire._signals.layout._integer(wire.link.read(), "control_output") & HEARTBEAT)
        if len(levels) > 1:
            break
    else:
        raise HeartbeatLost(
            "The heartbeat does not flip, so these may not be the vision system's inputs. Check "
            "input_address=, db= and layout=, and that the vision system runs and is on the bus."
        )
    report.ready, report.state = None, "the heartbeat runs; nothing was written"
    report.notes.append(
        "output_address= was not checked, because a write to a wrong address would switch other "
        "outputs of the PLC. Compare it with the PLC's project. Then run: visionclient send URL 901"
    )


def _version(client: MechMind, target: ParsedUrl, code: int, report: CheckReport) -> None:
    """Compare the URL's version with what the answer to 901 shows."""
    given = target.options.get("version")
    version = parse_version(given)
    is_newest, on_tcp = version.number >= (2, 2), target.scheme == "mechmind+tcp"
    last_frame = "".join(client._session.link.journal.last_frames()[-1:])
    is_ascii = on_tcp and target.options.get("format") != "hex"
    has_line_end = is_ascii and last_frame.endswith(("\\r", "\\n"))
    contradiction = None
    if code == READY_WITH_FLAGS:
        contradiction = None if is_newest else "2.2 does"
        report.changes |= {} if given and is_newest else {"version": "2.2"}
    elif is_ascii and version.ends_lines and not has_line_end:
        contradiction = "1.6 and 1.7 do, with no line end"
    elif on_tcp and code == _READY_BEFORE_2_2 and given and is_newest:
        contradiction = "versions before 2.2 do"
    elif has_line_end and not version.ends_lines:
        contradiction = "1.8 to 2.1 do, with a line end"
    elif given:
        report.notes.append(f"The answer fits version={given}, but it fits other versions too.")
    else:
        older = "is older than 2.2" if on_tcp else "does not tell its version on this wire"
        report.notes.append(
            f"The software {older}. Add version=, such as version=2.1.2. Without it, 2.2 is "
            "assumed, and a path can issue UncheckedWarning."
        )
    if contradiction:
        report.ready, report.error = False, "ProtocolError"
        says = f"says version={given}" if given else "has no version=, which stands for 2.2"
        report.problem = (
            f"It answers as {contradiction}, but the URL {says}. "
            "Give the version that the software shows."
        )


def _may_write(client: MechMind, target: ParsedUrl, report: CheckReport) -> bool:
    """Only read, and tell whether 901 may follow. A wrong block may be a machine's own data."""
    wire = client._driver.wire
    assert isinstance(wire, RegisterWire)

    def watch(_: None, call: Call) -> tuple[bool, bytes]:
        levels, is_in_use = set[int](), False
        for _poll in call.polling(monotonic() + _HEARTBEAT_WAIT, 0.05):
            beat, *handshake = wire._block.read(call, "heartbeat", "trigger", "acknowledge")
            levels.update(words(beat))
            is_in_use |= any(b"".join(handshake))
            if len(levels) > 1:
                break
        if levels != {0, 1}:
            raise HeartbeatLost(
                "The heartbeat does not flip between 0 and 1, so this may not be the vision "
                f"system's block, and nothing was written. Check {_WHERE_TO_LOOK[target.scheme]}, "
                "and that the vision system runs and is connected."
            )
        return is_in_use, wire._block.read(call, "poses")[0]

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
            PoseReader(wire._order, settable=True).read(data)
        except ProtocolError as error:
            others = [order for order in orders if order != wire._order]
            report.changes |= {"float_order": others[0]} if len(others) == 1 else {}
            raise ProtocolError(f"The registers hold earlier poses. {error.message}") from None
    if orders != [wire._order]:
        report.notes.append(
            "float_order= was not checked, because the registers hold no pose that shows it. "
            "The client checks it with the first poses."
        )


def _adapter(client: MechMind, adapter: Adapter, report: CheckReport) -> None:
    if adapter.format == "ascii" and adapter.request[0] == "trigger" and adapter.trigger != PROBE:
        code = adapter.statuses["illegal"]
        refusal = re.compile(rb"\A\s*%d(?![0-9])" % code)
        expected = f"this adapter would, with the status {code} (statuses=)"
        probe(client, report, adapter.request_tail or b"\r\n", refusal, expected)
        report.notes.append("The adapter's other choices show only in a real result.")
        return
    link = client._session.link
    assert isinstance(link, Stream)

    def listen(_: None, call: Call) -> None:
        if link.gather(monotonic() + _GREETING_WAIT, call):
            raise ProtocolError(f"{link.name} sends data unasked, which no adapter does.")

    client._session.call("listen", listen, None)
    report.ready, report.state = None, "connected; any request to this adapter could trigger it"
    report.notes.append("Nothing was sent, so it is not known whether this is the adapter.")


def other_settings(target: ParsedUrl) -> tuple[str, dict[str, str | None]]:
    """Ask 901 again, and then in each other way. Return advice, and the options that work."""
    settings_work = " Asked again, it answered, so the URL's format and version work."
    if _answers(target, {}):
        return settings_work, {}
    for settings in _TCP_SETTINGS:
        if _framing(settings) == _framing(target.options) or not _answers(target, settings):
            continue
        if _answers(target, {}):  # A fault that has just passed is no misconfiguration.
            return settings_work, {}
        shown = {name: str(value) for name, value in settings.items() if value not in (64, "2.2")}
        query = "&".join(f"{name}={value}" for name, value in shown.items())
        advice = f" The server does not talk as the URL says, but it answers with {query}"
        if "version" in shown:  # 1.6 and 1.7 take different poses, so the user must choose.
            return f"{advice} (or 1.7: its replies have no line end).", {}
        return f"{advice}.", {"format": None, "byte_order": None, "hex_size": None} | shown
    return "", {}


def _framing(settings: dict[str, str | int]) -> object:
    """Return what tells one way of asking 901 from another."""
    if settings.get("format") == "hex":
        return settings.get("byte_order", "big"), settings.get("hex_size", 64)
    return parse_version(str(settings.get("version", "2.2"))).ends_lines


def _ask_twice(client: MechMind) -> None:
    """With a wrong hex_size, only the first request on each connection is understood."""
    with client._session.sequence():
        client.status()
        client.status()


def _answers(target: ParsedUrl, settings: dict[str, str | int]) -> bool:
    try:
        options = target.stand_ins() | target.options | settings
        options |= {"timeout": _TRIAL_TIMEOUT, "retry": Retry(1), "record": None}
        with target.build(**options) as mm:
            mm.status()
            if (target.options | settings).get("format") == "hex":
                _ask_twice(mm)
    except VisionError:
        return False
    return True
