"""`visionclient check`: is the device there and ready, and if not, what is likely wrong?

It starts nothing, and it writes no register before it has seen the vision system's heartbeat.
It never writes a PLC's outputs.
"""

from __future__ import annotations

import argparse
import re

import attrs

from ..alignplus import AlignPlus
from ..errors import LinkError, ProtocolError, ReplyTimeout, StatusError, VisionError
from ..feedware import FeedWare
from ..insight import InSight
from ..insight.schemes import SerialSettings
from ..mechmind import MechMind
from ..retry import Retry
from ..urls import PASSWORD_VARIABLE, ParsedUrl, parse
from . import check_mechmind
from .check_report import PROBE, CheckReport, describe_stranger, probe
from .output import Records, class_name, complain, described, show

_TIMEOUT = 3.0
# Inside double quotes, a POSIX shell, PowerShell or cmd.exe gives each of these a meaning.
_NOT_FOR_SHELLS = re.compile('[$`"\\\\!\u201c\u201d\u201e\\s]')
_UNKNOWN_COMMAND = re.compile(rb"-([0-9]*)1001\b")
_ONLY_THE_USER_KNOWS = {
    "version": "The answers do not tell the version. Read it in the software, such as 2.1.2.",
    "protocol": "The answers do not tell the adapter's settings. Read them in the generator.",
}

Checked = AlignPlus | FeedWare | InSight | MechMind


def run(options: argparse.Namespace) -> int:
    report = _check(options.url)
    record = report.to_records()[0]
    if options.json:
        show(report, True, record)
        if report.ready is False:
            raise ValueError(report.problem)
        return 0
    facts = ("device", "reachable", "ready", "round_trip_ms", "state")
    show(Records("Check", [{name: record[name] for name in facts}]), False)
    for note in report.notes:
        print(f"Note: {note}")
    print(end="", flush=True)
    if report.problem:
        complain(report.problem)
    if report.url:
        print(f'The URL to use:\n"{report.url}"')
    return int(report.ready is False)


def _check(url: str) -> CheckReport:
    """Check `url`. A corrected URL is offered only if it passes the same check."""
    report = _report_on(parse(url))
    usable = report
    for _ in range(2):  # The format may hide that the version is wrong too.
        if usable.ready is False and usable.changes:
            url = _with_options(url, usable.changes)
            usable = _report_on(parse(url), record=None)
    if usable.ready is False:
        return report
    url = _with_options(url, usable.changes)
    report.notes = usable.notes
    target = parse(url)
    if missing := target.stand_ins().keys() - target.options.keys():
        form = _pasteable(_with_options(url, dict.fromkeys(missing, "...")))
        report.notes.append(f'{_ONLY_THE_USER_KNOWS[missing.pop()]} Then use "{form}"')
    else:
        report.url = _pasteable(url)
    if _without_password(url) != url.strip():
        report.notes.append(f"The URL below has no password. Put it in {PASSWORD_VARIABLE}.")
    return report


def _report_on(target: ParsedUrl, **overrides: object) -> CheckReport:
    defaults = {"timeout": _TIMEOUT, "retry": Retry(1)} | check_mechmind.stand_ins(target)
    client: Checked = target.build(**defaults | target.options | overrides)
    journal = client._session.link.journal
    settings = client._settings
    report = CheckReport(f"{settings.scheme}://{settings.address}")
    try:
        try:
            if isinstance(client, MechMind) and target.scheme == "mechmind+profinet":
                check_mechmind.watch_inputs(client, report)  # Opening it would write the outputs.
            else:
                report.timed(client.open)
                report.reachable = True
                _examine(client, target, report)
        finally:
            client.close()
    except VisionError as error:
        if _was_reached(client, target, error):
            report.reachable = True
        report.ready = False
        report.round_trip_ms = None
        report.error = class_name(error)
        report.problem = described(error)
        if stranger := describe_stranger(journal.last_frames(), target.scheme):
            report.problem += f" {stranger}"
        elif isinstance(settings, SerialSettings):
            report.problem += _serial_advice(settings, error)
        elif report.reachable and target.scheme == "mechmind+tcp":
            advice, report.changes = check_mechmind.other_settings(target)
            report.problem += advice
    if report.ready is False:
        report.error = report.error or "NotReady"
    return report


def _serial_advice(settings: SerialSettings, error: VisionError) -> str:
    port = (
        f"the camera's port is in Native Mode at {settings.baudrate} baud (baudrate=), 8N1, and "
        f"that its line end is {settings.line_end!r} (line_end=)."
    )
    if isinstance(error, ProtocolError):  # Bytes came, so the cable is plugged in.
        return f" The reply is malformed. If that happens every time, check that {port}"
    if isinstance(error, ReplyTimeout):
        return f" Check that the cable is plugged in and crosses TX and RX, that {port}"
    return ""


def _was_reached(client: Checked, target: ParsedUrl, error: VisionError) -> bool:
    if not isinstance(error, LinkError):
        return True
    if target.scheme.endswith("+serial"):  # A port opens whether or not a camera is on the line.
        return any(frame.startswith("<") for frame in error.frames)
    if isinstance(client, (FeedWare, InSight)):  # A camera speaks first, so frames may be missing.
        return client._session.connections > 0
    return bool(error.frames)


def _examine(client: Checked, target: ParsedUrl, report: CheckReport) -> None:
    if isinstance(client, FeedWare):
        _camera(client.camera, report)
        if report.ready:
            _feeder(client, report)
    elif isinstance(client, InSight):
        _camera(client, report)
    elif isinstance(client, MechMind):
        check_mechmind.examine(client, target, report)
    else:
        expected = "AlignPlus does on CommandsFromPLC, with -1001"
        probe(client, report, PROBE.encode() + b"\r\n", _UNKNOWN_COMMAND, expected)
        if target.options.keys() & {"results_port", "results_listen"}:
            report.notes.append("Only an asynchronous command shows that ResultsToPLC works.")


def _camera(camera: InSight, report: CheckReport) -> None:
    report.ready = report.timed(camera.online)
    try:
        job = camera.job()
    except StatusError as error:
        job = error.meaning
    report.state = f"{'online' if report.ready else 'offline'}; job: {job}"
    if not report.ready:
        report.problem = "The camera is offline, so its job does not run."


def _feeder(client: FeedWare, report: CheckReport) -> None:
    try:
        states = client.states()
    except StatusError as error:
        report.ready = False
        report.problem = f"{described(error)} The loaded job is no feedWare production job."
        return
    names = ", ".join(f"{name} {state.name}" for name, state in attrs.asdict(states).items())
    report.ready = states.ready
    report.state = f"{report.state}; {names}"
    if not states.ready:
        report.problem = f"Not all three states are 1: {names}. Check the feeder and its cable."


def _with_options(url: str, changes: dict[str, str | None]) -> str:
    """Return `url` with each of `changes` set, or removed if it is None."""
    address, _, query = url.strip().partition("?")
    items = [item for item in query.split("&") if item and item.partition("=")[0] not in changes]
    items += [f"{name}={value}" for name, value in changes.items() if value is not None]
    return "?".join([address, "&".join(items)]) if items else address


def _without_password(url: str) -> str:
    address, mark, query = url.strip().partition("?")
    url = re.sub(r"(://[^:]*):.*@", r"\1@", address) + mark + query
    return _with_options(url, {"password": None}) if "password=" in query else url


def _pasteable(url: str) -> str:
    """Return `url` with no password, so that every shell leaves it alone in double quotes."""

    def escaped(found: re.Match[str]) -> str:
        return "".join(f"%{byte:02X}" for byte in found[0].encode())

    return _NOT_FOR_SHELLS.sub(escaped, _without_password(url))
