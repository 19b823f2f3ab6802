"""The command line's grammar, and its one way of failing."""

from __future__ import annotations

import argparse
import contextlib
import errno
import io
import json
import logging
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import NoReturn

from .._core.version import __version__
from ..errors import VisionError
from . import camera, check, decode, demo, explain, locate, send, sim, tap, trace
from .output import class_name, complain, described

VENDORS = ("mechmind", "alignplus", "feedware")
_URL = "the device, such as mechmind://192.168.1.20?version=2.2 or feedware://admin@192.168.2.10"
_CAMERA_URL = "the camera, such as insight://admin@192.168.2.10"
_SUBCOMMANDS: dict[str, Callable[[argparse.Namespace], int]] = {
    "demo": demo.run,
    "sim": sim.run,
    "check": check.run,
    "locate": locate.run,
    "image": camera.save_image,
    "backup": camera.back_up,
    "restore": camera.restore,
    "arm-clear": camera.confirm_arm_clear,
    "send": send.run,
    "explain": explain.run,
    "decode": decode.run,
    "tap": tap.run,
    "trace": trace.run,
}


class _UsageError(Exception):
    """A subcommand or a flag is unknown or malformed."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        head, found, extra = _without_passwords(message).partition("unrecognized arguments: ")
        # A stray value may be a password too, so only the flags among them are named.
        words = [re.match(r"--[\w-]+|-\w|URL$", word) for word in extra.split()]
        shown = " ".join(word[0] if word else "..." for word in words)
        raise _UsageError(f"{self.prog}: {head}{found}{shown} (see --help)")


class _Warnings(logging.Handler):
    """Keeps log lines from coming on top of an error's one line, and our first for a success."""

    first = ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == "visionclient" and record.levelno >= logging.WARNING:
            self.first = self.first or record.getMessage()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return the exit status."""
    argv = sys.argv[1:] if argv is None else argv
    try:
        options = _parser().parse_args(argv)
    except _UsageError as error:
        if "--json" in argv:
            print(json.dumps({"error": "UsageError", "message": str(error)}, indent=2))
        print(error, file=sys.stderr)
        raise SystemExit(2) from None
    if sys.stdout is None:
        complain("standard output is closed")
        return 1
    if hasattr(sys.stdout, "reconfigure"):  # A Windows code page lacks some of our characters.
        sys.stdout.reconfigure(errors="replace")
    logged = _Warnings()
    logging.getLogger().addHandler(logged)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
            status = _run(options)
        sys.stdout.flush()
        if logged.first and not status:
            complain(logged.first)
        return status
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        if _is_closed_pipe(error):  # The reader has had enough, as `head` does.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            complain(_message(error))
        return 1
    finally:
        logging.getLogger().removeHandler(logged)


def _run(options: argparse.Namespace) -> int:
    """Run the subcommand. With --json, its result and its error make one document."""
    is_one_document = options.json and options.subcommand not in ("sim", "tap")
    held = io.StringIO()
    try:
        with contextlib.redirect_stdout(held if is_one_document else sys.stdout):
            status = _SUBCOMMANDS[options.subcommand](options)
    except (VisionError, OSError, ValueError, TypeError, ImportError) as error:
        if isinstance(error, OSError) and _is_closed_pipe(error):
            raise
        if options.json:
            result = json.loads(held.getvalue() or "{}")
            document = _error_record(error) | (result if isinstance(result, dict) else {})
            print(json.dumps(document, indent=2 if is_one_document else None, default=str))
        if not (options.json and sys.stdout.isatty() and sys.stderr.isatty()):
            complain(described(error) if isinstance(error, VisionError) else _message(error))
        return 1
    print(held.getvalue(), end="")
    return status


def _error_record(error: Exception) -> dict[str, object]:
    details = error.to_records()[0] if isinstance(error, VisionError) else {}
    return details | {"error": class_name(error), "message": _message(error)}


def _message(error: Exception) -> str:
    if isinstance(error, VisionError):
        return error.message
    if isinstance(error, OSError):
        where = "" if error.filename is None else f"{_without_passwords(str(error.filename))}: "
        return f"{where}{error.strerror or error}"
    return str(error)


def _is_closed_pipe(error: OSError) -> bool:
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


def _without_passwords(text: str) -> str:
    # A URL, even one that lacks its scheme, may hold a password, and that may hold a space.
    text = re.sub(r"\S+://(?:.*@)?\S*|\S+:[^\s/\\].*@\S*", "URL", text)
    return re.sub(r"(?i)(--pass\S*?(?=[= ])|password(?==)).*", r"\1", text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="visionclient", description="Drive, check and simulate vision systems.")
    parser.add_argument("--version", action="version", version=f"visionclient {__version__}")
    subparsers = parser.add_subparsers(dest="subcommand", required=True, metavar="SUBCOMMAND")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("--json", action="store_true", help="print JSON in place of a table")
        return sub

    command = add("demo", "run a workflow against a simulator")
    command.add_argument("vendor", nargs="?", choices=VENDORS, help="all three if left out")

    command = add("sim", "serve a simulator until Ctrl-C, and show its traffic")
    command.add_argument("vendor", choices=(*VENDORS, "insight"))
    command.add_argument("--host", help="the address to listen on (the one that reaches the peer)")
    command.add_argument("--port", type=int, default=0, help="the port (a free one)")
    command.add_argument("--quiet", action="store_true", help="do not show the traffic")
    verify = "judge the program that connects; the exit status is 1 if it breaks a rule"
    command.add_argument("--verify", action="store_true", help=verify)
    command.add_argument(
        "--peer", metavar="ADDRESS", help="the controller's address (this computer)"
    )
    wires = ("tcp", "modbus", "s7", "s7-server", "melsec", "adapter")
    command.add_argument("--wire", choices=wires, help="mechmind: the protocol (tcp)")
    command.add_argument("--version", help="mechmind: 1.6 to 2.2 (2.2)")
    command.add_argument("--format", choices=("ascii", "hex"), help="mechmind on tcp (ascii)")
    command.add_argument("--byte-order", choices=("big", "little"), help="mechmind in hex (big)")
    command.add_argument("--unit", type=int, help="mechmind on modbus: the unit (1)")
    command.add_argument("--parts", type=int, help="how many parts there are")
    command.add_argument(
        "--scene", metavar="FILE", help="parts, settings and faults, one on each line"
    )
    leave = "which parts count as picked once they have been sent (none)"
    command.add_argument("--leave", choices=("none", "first", "all"), help=leave)
    command.add_argument(
        "--run-time", type=float, metavar="SECONDS", help="how long an image takes"
    )
    command.add_argument("--page-size", type=int, help="mechmind: the points in one reply (20)")
    command.add_argument("--hex-size", type=int, help="mechmind in hex: a request's bytes (64)")
    command.add_argument("--results-port", type=int, help="alignplus: ResultsToPLC (a free port)")
    command.add_argument("--application", metavar="FILE", help="alignplus: a StepID list or export")
    gap = "insight, feedware: the pause between the greeting and the prompt (0)"
    command.add_argument("--banner-gap", type=float, metavar="SECONDS", help=gap)
    signal = "feedware: serve the pick signal as Modbus coil 0 on this port"
    command.add_argument("--signal-port", type=int, metavar="PORT", help=signal)

    command = add("check", "see whether a device is reachable and ready; starts nothing")
    command.add_argument("url", metavar="URL", help=_URL)

    command = add("locate", "trigger a Mech-Vision project and show its targets")
    command.add_argument("url", metavar="URL", help=_URL)
    command.add_argument("--project", type=int, default=1, help="the project's ID (1)")
    command.add_argument("--recipe", type=int, help="switch to this recipe first")
    command.add_argument("--count", type=int, default=0, help="at most this many targets (all)")

    command = add("image", "save an In-Sight camera's current picture; triggers nothing")
    command.add_argument("url", metavar="URL", help=_CAMERA_URL)
    command.add_argument("file", metavar="FILE", help="a name that ends in .bmp or .png")

    command = add("backup", "copy an In-Sight camera's files and settings into a folder")
    command.add_argument("url", metavar="URL", help=_CAMERA_URL)
    command.add_argument("folder", metavar="FOLDER")
    replace = "replace a backup in the folder that is from another camera"
    command.add_argument("--other-camera", action="store_true", help=replace)

    command = add("restore", "write a backup to an In-Sight camera, which is offline meanwhile")
    command.add_argument("url", metavar="URL", help=_CAMERA_URL)
    command.add_argument("folder", metavar="FOLDER")
    other = "the backup is from another camera: replace this one's jobs all the same"
    command.add_argument("--other-camera", action="store_true", help=other)
    command.add_argument(
        "--settings",
        action=argparse.BooleanOptionalAction,
        help="write the settings, with the address and the users (only to the backup's own camera)",
    )

    command = add("arm-clear", "say that the arm is out of a feeder after a fault; moves nothing")
    feeder = "the feeder's camera, such as feedware://admin@192.168.2.10"
    command.add_argument("url", metavar="URL", help=feeder)
    command.add_argument("--state-file", metavar="FILE", help="also clear this state file")

    command = add("send", "send one command as the manual writes it, and show the reply")
    command.add_argument("url", metavar="URL", help=_URL)
    command.add_argument("command", metavar="COMMAND", help="such as 901, 103,1,2, TA,6 or GVL000")

    command = add("explain", "say what a status code means")
    command.add_argument("code", metavar="CODE", type=int, help="such as 1011, -42003 or -2")
    command.add_argument("--vendor", choices=(*VENDORS, "insight"), help="only this vendor's")
    command.add_argument("--version", help="Mech-Mind's version (each one that differs)")

    command = add("decode", "show the conversations in a Wireshark capture, and the URL to use")
    command.add_argument("file", metavar="CAPTURE", help="a pcap or pcapng file")
    command.add_argument("--all", action="store_true", help="show every message (the first 1,000)")
    command.add_argument("--application", metavar="FILE", help="alignplus: a StepID list or export")

    command = add("tap", "for commissioning: pass a controller's traffic on, and show it decoded")
    command.add_argument("url", metavar="URL", help="the device, such as mechmind://192.168.1.20")
    command.add_argument(
        "--port", type=int, required=True, help="the port that the controller dials"
    )
    command.add_argument(
        "--peer", metavar="ADDRESS", help="the controller's address (this computer)"
    )
    command.add_argument("--host", help="the address to listen on (the one that reaches the peer)")
    results = "alignplus: ResultsToPLC on the controller's side (the URL's)"
    command.add_argument("--results-port", type=int, metavar="PORT", help=results)

    command = add("trace", "show a recorded trace as a timeline")
    command.add_argument("file", metavar="FILE")
    command.add_argument("--errors", action="store_true", help="show only the steps that failed")
    command.add_argument("--error", metavar="NAME", help="show only this error, such as LinkError")
    command.add_argument("--since", metavar="TIME", help="like 03:00, or 2026-12-21T03:00")
    command.add_argument("--until", metavar="TIME", help="show no step that began later")
    return parser
