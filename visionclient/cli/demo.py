"""`visionclient demo`: each vendor's main workflow, against its simulator."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable

from .._values.records import Tabular, flatten
from ..feedware import Pick
from ..sim import AlignPlusSim, FeedWareSim, MechMindSim
from .output import Records, console


def _mechmind() -> tuple[Tabular, str]:
    with MechMindSim() as sim, sim.client() as mm:
        targets = mm.vision(1).locate()
        sent = ", ".join(command.name for command in sim.commands)
    return targets, f"Located {len(targets)} parts in the bin with the commands {sent}."


def _alignplus() -> tuple[Tabular, str]:
    with AlignPlusSim() as sim, sim.client() as ap:
        sim.gain = 0.8  # A calibration that is a little off, so that it takes several rounds.
        stage = sim.stage
        result = ap.align(
            "Features0",
            "Alignment0",
            part_id="SN1",
            at=stage.go_to_step,
            move=stage.move,
            tolerance=(0.02, 0.02),
        )
    rounds = [flatten(correction) for correction in result.corrections]
    summary = f"Aligned a part to within 0.02 mm and 0.02 degrees in {len(rounds)} rounds."
    return Records("Correction in each round", rounds), summary


def _feedware() -> tuple[Tabular, str]:
    picks: list[Pick] = []
    with FeedWareSim() as sim, sim.client() as fw:
        with fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder:
            feeder.pick_all(picks.append, count=5)
        left = len(sim.parts)
        fw.purge()
    rows = [record for pick in picks for record in pick.to_records()]
    return Records("Picks", rows), f"Picked {len(picks)} parts, and purged the other {left}."


_DEMOS: dict[str, tuple[str, Callable[[], tuple[Tabular, str]]]] = {
    "alignplus": ("Cognex AlignPlus", _alignplus),
    "feedware": ("feedWare CX", _feedware),
    "mechmind": ("Mech-Mind", _mechmind),
}


def run(options: argparse.Namespace) -> int:
    screen = console()
    records = {}
    for vendor in [options.vendor] if options.vendor else _DEMOS:
        name, demo = _DEMOS[vendor]
        result, summary = demo()
        records[vendor] = result.to_records()
        if not options.json:
            screen.rule(f"{name}, simulated on loopback")
            screen.print(result, summary, "", sep="\n")
    if options.json:
        print(json.dumps(records, indent=2))
    return 0
