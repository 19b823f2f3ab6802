"""The fault campaign: seeded workflow runs on every wire, through a network that misbehaves."""

from __future__ import annotations

import argparse
import contextlib
import gc
import importlib
import io
import logging
import math
import multiprocessing
import os
import tempfile
import threading
from collections.abc import Sequence
from concurrent import futures
from pathlib import Path
from time import monotonic

import pytest

from visionclient._core.device_record import FOLDER_VARIABLE
from visionclient.sim.mechmind import modbus, registers

from . import cores, guards
from .batch import SIZE, Batch
from .lag import Lag
from .tally import Tally, table
from .wires import WIRES

# The client imports these when it first needs them. Amid many busy threads that would take seconds.
_LOADED_LATE = ("tenacity", "scipy.spatial.transform", "PIL.Image")
_TESTS = Path(__file__).parents[1]
_PROGRESS = 30.0  # Seconds between two lines of progress.


def plan(runs: int, seed: int, wires: Sequence[str], workflow: str | None = None) -> list[Batch]:
    """Share at least `runs` among the wires, in batches that keep the mix even over time."""
    total = sum(WIRES[wire].share for wire in wires)
    places = []
    for wire in wires:
        count = int(-(-runs * WIRES[wire].share // total))
        for first in range(0, count, SIZE):
            batch = Batch(wire, seed, range(first, min(first + SIZE, count)), workflow)
            places.append((first / count, batch))
    return [batch for _, batch in sorted(places, key=lambda place: place[0])]


def play(
    core: int | None,
    batches: list[Batch],
    workers: int,
    without: Sequence[str],
    first_only: bool,
    seconds: float,
) -> list[tuple[str, Tally]]:
    """Give this process over to the batches, `workers` at a time."""
    if core is not None:
        cores.keep_to(core)
    for name in _LOADED_LATE:
        importlib.import_module(name)
    for module in (modbus, registers):  # Dozens of simulators that poll fast would fill the core.
        vars(module).update(BUSY_POLL=0.004, IDLE_POLL=0.015)
    gc.freeze()
    logging.disable()  # Every fault would be logged.
    stop, began, lines = threading.Event(), monotonic(), 1
    with guards.without(without), Lag() as lag, futures.ThreadPoolExecutor(workers) as pool:

        def work(batch: Batch) -> None:
            batch.play(lag, stop)
            _report(batch, without)

        jobs = [pool.submit(work, batch) for batch in batches]
        try:
            while futures.wait(jobs, 0.5).not_done:
                for batch in batches:
                    batch.end_hung_call()
                    if first_only and batch.tally.violations:
                        stop.set()
                if (took := monotonic() - began) > seconds:
                    stop.set()
                if took > lines * _PROGRESS:
                    lines += 1
                    _show_progress(core or 0, batches, took)
        finally:
            stop.set()
    for job in jobs:
        job.result()
    return [(batch.wire, batch.tally) for batch in batches]


def _show_progress(core: int, batches: list[Batch], took: float) -> None:
    tallies, planned = [batch.tally for batch in batches], sum(len(batch.runs) for batch in batches)
    runs, right = sum(each.runs for each in tallies), sum(each.right for each in tallies)
    found = sum(len(each.violations) for each in tallies)
    totals = f"{runs:,} of {planned:,} runs, {right:,} right, {found} violations"
    print(f"Core {core}, {took:.0f} s: {totals}, {runs / took:.0f} runs a second", flush=True)


def _report(batch: Batch, without: Sequence[str]) -> None:
    taken_out = "".join(f" --without {name}" for name in without)
    if batch.workflow:
        taken_out += f" --workflow {batch.workflow}"
    for title, found in (("VIOLATION", batch.tally.violations), ("Unjudged", batch.tally.unjudged)):
        for each in found:
            again = f"--seed {batch.seed} --wire {batch.wire} --replay {each.run}{taken_out}"
            print(f"{title} ({each.rule}): {again}\n  {each.how}\n", end="", flush=True)


def run(
    batches: list[Batch],
    workers: int,
    without: Sequence[str] = (),
    first_only: bool = False,
    seconds: float = math.inf,
) -> dict[str, Tally]:
    """Play the batches on every core, and return each wire's tally."""
    count = min(len(cores.available()), workers, len(batches))
    shares = [
        (n, batches[n::count], workers // count, without, first_only, seconds) for n in range(count)
    ]
    with futures.ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as pool:
        played = [job.result() for job in [pool.submit(play, *share) for share in shares]]
    tallies = {wire: Tally() for wire in WIRES}
    for wire, tally in (pair for share in played for pair in share):
        tallies[wire] += tally
    return {wire: tally for wire, tally in tallies.items() if tally != Tally()}


def show_guards(names: Sequence[str], seed: int, workers: int, seconds: float) -> int:
    """Take out each guard in a new process, and return how many removals went unnoticed."""

    def attempt(name: str) -> tuple[bool, str]:
        with futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            return process.submit(_try_without, name, seed, workers, seconds).result()

    missed = 0
    with futures.ThreadPoolExecutor(len(cores.available())) as pool:
        for name, (caught, how) in zip(names, pool.map(attempt, names), strict=True):
            print(f"{name}: {'caught' if caught else 'MISSED'} {how}", flush=True)
            if not caught:
                missed += 1
    print(f"{len(names) - missed} of {len(names)} removals were caught.")
    return missed


def _try_without(name: str, seed: int, workers: int, seconds: float) -> tuple[bool, str]:
    guard = guards.GUARDS[name]
    with contextlib.redirect_stdout(io.StringIO()):
        if guard.has_test:
            return _test_fails_without(name), f"by {guard.witness}"
        # Short batches meet many settings soon.
        wire, _, workflow = guard.witness.partition(" ")
        batches = [Batch(wire, seed, range(n, n + 10), workflow) for n in range(0, 50_000, SIZE)]
        played = play(None, batches, workers, [name], True, seconds)
    total = sum((tally for _, tally in played), Tally())
    found = [f": ({v.rule}) {_in_short(v.how)}" for v in total.violations if v.rule != "rig"]
    return bool(found), f"in {total.runs} runs on {guard.witness}{''.join(found[:1])}"


def _in_short(how: str) -> str:
    """Return what went wrong, without the cell's settings and the last frames."""
    return how.partition("]: ")[2].partition("\n")[0][:90]


def _test_fails_without(name: str) -> bool:
    """Tell whether the guard's test passes with the guard, and fails without it."""
    arguments = ["-x", "-p", "no:cacheprovider", f"{_TESTS}/{guards.GUARDS[name].witness}"]
    if pytest.main(arguments) != pytest.ExitCode.OK:
        return False
    with guards.without([name]):
        return pytest.main(arguments) == pytest.ExitCode.TESTS_FAILED


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.campaign", description=__doc__)
    add = parser.add_argument
    add("--runs", type=int, default=2000, help="how many, at least (default: 2000)")
    add("--seed", type=int, default=1)
    add("--wire", nargs="+", action="extend", choices=WIRES, metavar="NAME", help=", ".join(WIRES))
    add("--workflow", help="begin each run with this workflow, such as produce")
    add("--workers", type=int, default=32, help="runs under way at once (default: 32)")
    add("--without", action="append", default=[], choices=guards.GUARDS, help="take a guard out")
    add("--first", action="store_true", help="stop at the first violation")
    add("--replay", type=int, metavar="RUN", help="only this run, after those that shared its rig")
    add("--seconds", type=float, default=math.inf, help="stop after this time, and show the totals")
    add("--guards", nargs="*", metavar="GUARD", help="show that each removal is caught")
    given = parser.parse_args(arguments)
    if min(given.runs, given.workers) < 1:
        parser.error("--runs and --workers must be at least 1")
    with tempfile.TemporaryDirectory() as folder:
        os.environ[FOLDER_VARIABLE] = folder  # No record of a real device is touched.
        return _play_as_told(given)


def _play_as_told(given: argparse.Namespace) -> int:
    if given.guards is not None:
        names = given.guards or list(guards.GUARDS)
        return int(bool(show_guards(names, given.seed, given.workers, min(given.seconds, 180))))
    wires = list(dict.fromkeys(given.wire or WIRES))
    batches = plan(given.runs, given.seed, wires, given.workflow)
    if (last := given.replay) is not None:
        runs = range(last - last % SIZE, last + 1)
        batches = [Batch(wire, given.seed, runs, given.workflow) for wire in wires]

    began = monotonic()
    tallies = run(batches, given.workers, given.without, given.first, given.seconds)
    found = sum(len(tally.violations) for tally in tallies.values())
    played = sum(tallies.values(), Tally()).workflows
    print("Workflows:", ", ".join(f"{name} {count:,}" for name, count in sorted(played.items())))
    print(table(tallies))
    print(f"Seed {given.seed}, {monotonic() - began:.0f} s: {found} violations.")
    return int(bool(found))
