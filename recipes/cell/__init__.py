"""What all recipes share: the command line, and the choice between stand-ins and real machines."""

from __future__ import annotations

import argparse
import contextlib
import re
from collections.abc import Callable
from types import TracebackType
from typing import TypeVar

from visionclient import (
    AlignPlus,
    FeedWare,
    InSight,
    MechMind,
    Unreachable,
    VisionError,
    connect,
)
from visionclient.sim import FeedWareSim, SimRobot, SimStage

from .arm import Arm, Output, RobotFault
from .stage import Stage
from .stand_in import StandInArm

__all__ = ["Arm", "Cell", "Output", "RobotFault", "Stage", "StandInArm", "command_line"]

T = TypeVar("T")
S = TypeVar("S")
C = TypeVar("C", MechMind, AlignPlus, InSight, FeedWare)

_STAND_INS = (StandInArm, SimRobot, SimStage, FeedWareSim)
_LOOPBACK = re.compile(r"[\w+-]+://([^?]*@)?(127\.0\.0\.1|localhost|\[::1\])(:\d+)?/?(\?.*)?")
_REPORTED = (VisionError, RobotFault, Unreachable)


def command_line(description: str | None, *urls: str) -> argparse.ArgumentParser:
    """Return a parser that takes `--simulator`, and a URL or one for each name in `urls`."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in urls or ["url"]:
        parser.add_argument(name, nargs="?", help="if left out, the recipe starts a simulator")
    parser.add_argument(
        "--simulator", action="store_true", help="the URL is a simulator on this computer"
    )
    return parser


class Cell(contextlib.ExitStack):
    """One run of a recipe. A stand-in never meets a device, and a real machine never a simulator.

    A stand-in reports moves that never happen, which spoils a calibration and lets a feeder run
    under the arm. A simulator reports parts that do not exist, which crashes a real robot.

    Inside the `with` block, a failure of the device or the robot ends the program with one line.
    """

    def __init__(self, *urls: str | None, simulator: bool) -> None:
        super().__init__()
        given = [url for url in urls if url is not None]
        if given and len(given) < len(urls):
            raise SystemExit(f"Give all {len(urls)} URLs, or none.")
        # A device can be on this computer too, so the address alone does not make a simulator.
        if simulator and not all(_LOOPBACK.fullmatch(url) for url in given):
            raise SystemExit("--simulator needs a URL on this computer: 127.0.0.1 or localhost.")
        #: Whether the recipe talks to simulators, its own or those at the URLs.
        self.is_simulated = simulator or not given

    def machine(self, make: Callable[[], T], stand_in: S) -> T | S:
        """Return `stand_in` for a simulator. For a device return `make()`, unless it is one too."""
        if self.is_simulated:
            return stand_in
        machine = make()
        # An output belongs to its arm, and a method to its object.
        owner = machine.arm if isinstance(machine, Output) else getattr(machine, "__self__", None)
        if isinstance(machine, _STAND_INS) or isinstance(owner, _STAND_INS):
            raise SystemExit(
                f"{make.__name__}() returns a stand-in, which must not work with a real device. "
                "Name your own there. If the URL is a simulator, add --simulator."
            )
        if close := getattr(machine, "close", None):
            self.callback(close)
        return machine

    def loader(self, stand_in: Callable[[str], object] | None) -> Callable[[str], object]:
        """Return a function that has something loaded. At a device, it asks the operator."""
        if self.is_simulated:
            return stand_in or (lambda what: None)
        return lambda what: input(f"Load {what}, step back, and press Enter. ")

    def connect(self, url: str, kind: type[C], **options: object) -> C:
        """Return the client for `url`, which sends nothing yet. A bad URL ends the program."""
        try:
            return connect(url, kind, **options)
        except (ImportError, OSError, TypeError, ValueError) as error:
            raise SystemExit(f"The URL cannot be used: {error}") from None

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        super().__exit__(kind, error, traceback)
        if isinstance(error, _REPORTED):
            raise SystemExit(f"{type(error).__name__}: {error}") from None
