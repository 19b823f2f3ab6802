"""`visionclient arm-clear`: say that the arm is out of a feeder after a fault."""

from __future__ import annotations

import argparse

from ..feedware import FeedWare
from ..urls import parse
from .output import Records, show


def run(options: argparse.Namespace) -> int:
    target = parse(options.url)
    if not target.scheme.startswith("feedware"):
        raise ValueError(f"arm-clear needs a feedware URL, not {target.scheme}")
    client: FeedWare = target.build()
    with client:
        client.confirm_arm_clear(state_file=options.state_file)
        facts = {"camera": client.camera.info().serial_number, "arm_inside": False}
    show(Records("The feeder may be started again", [facts]), options.json)
    return 0
