"""The soak: many calls and reconnects in one process, which must not grow; then 64 clients."""

from __future__ import annotations

import argparse
import contextlib
import math
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice
from pathlib import Path
from time import monotonic
from typing import NamedTuple
from unittest import mock

from visionclient._core import monitor
from visionclient.recording.trace import TraceFile

from . import cores, usage
from .stations import KINDS, Station
from .usage import Usage

ROUNDS = 12
#: Rounds in which caches and bounded logs fill, and which are not judged.
WARM_UP = 3

_TRACE_BYTES, _TRACES_KEPT = 20_000, 3


class Outcome(NamedTuple):
    calls: int
    reconnects: int
    #: One after each round that is judged.
    samples: list[Usage]
    failures: list[str]


@contextlib.contextmanager
def _watched(wire: str) -> Iterator[tuple[Station, Counter[str], Path]]:
    """Build a station with a subscriber and a rotating trace. Yield its events and its folder."""
    with tempfile.TemporaryDirectory() as folder:
        record = TraceFile(Path(folder, "trace"), max_bytes=_TRACE_BYTES, keep=_TRACES_KEPT)
        with KINDS[wire].build(record) as station:
            heard: Counter[str] = Counter()
            station.client.subscribe(lambda activity: heard.update([activity.kind]))
            yield station, heard, Path(folder)


# `stats()` keeps each command's last 1,000 times. Here it keeps so few that they fill in one round.
@mock.patch.object(monitor, "_TIMES_KEPT", 8)
def soak(wire: str, calls: int, reconnects: int) -> Outcome:
    """Make at least so many calls and reconnects with one client."""
    breaks = math.ceil(reconnects / ROUNDS)
    each = max(breaks, math.ceil(calls / ROUNDS))
    due = {n * each // breaks for n in range(breaks)}
    samples, wrong = [], 0
    with _watched(wire) as (station, heard, folder):
        ways_to_end = [station.client.close]
        if KINDS[wire].hangs_up:
            ways_to_end.append(station.sim.disconnect)
        ends = cycle(ways_to_end)
        for first in range(0, ROUNDS * each, each):
            for n in range(each):
                if n in due:
                    next(ends)()
                wrong += not station.call(first + n)
            station.sim.clear_commands()
            samples.append(usage.measure())
        files = len(list(folder.iterdir()))
    failures = usage.growth(samples[WARM_UP:])
    if wrong:
        failures.append(f"{wrong:,} wrong answers")
    if files != _TRACES_KEPT:
        failures.append(f"{files} trace files")
    if heard["command"] < ROUNDS * each:
        failures.append("the subscriber missed commands")
    return Outcome(ROUNDS * each, ROUNDS * breaks, samples[WARM_UP:], failures)


def crowd(clients: int = 64, calls: int = 20) -> list[str]:
    """Have that many clients, all connected, make `calls` each. Return what went wrong."""
    names = list(islice(cycle(KINDS), clients))
    together = threading.Barrier(clients)

    def work(number: int) -> int:
        wrong = 0
        try:
            with _watched(names[number]) as (station, _, _):
                together.wait()
                wrong = sum(not station.call(number * calls + n) for n in range(calls))
                together.wait()
        except threading.BrokenBarrierError:
            pass  # Another client has failed, and its error is the one to show.
        except BaseException:
            together.abort()
            raise
        return wrong

    before = usage.measure()
    with ThreadPoolExecutor(clients) as pool:
        wrong = sum(pool.map(work, range(clients)))
    after = usage.measure()
    counts = {
        "wrong answers": wrong,
        "threads left over": after.threads - before.threads,
        "sockets left open": after.sockets - before.sockets,
    }
    return [f"{count} {what}" for what, count in counts.items() if count > 0]


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.campaign.soak", description=__doc__)
    parser.add_argument("--calls", type=int, default=200_000)
    parser.add_argument("--reconnects", type=int, default=2_000)
    parser.add_argument("--clients", type=int, default=64)
    given = parser.parse_args(arguments)
    if min(given.calls, given.reconnects, given.clients) < 1:
        parser.error("each number must be at least 1")

    cores.keep_to(0)
    began, outcomes = monotonic(), []
    heads = "calls", "reconnects", "blocks", "KiB resident", "threads", "sockets", "seconds"
    print(f"{'wire':<16}", *(f"{head:>12}" for head in heads), " (growth over the judged rounds)")
    for wire, kind in KINDS.items():
        start = monotonic()
        shares = given.calls * kind.calls / 100, given.reconnects * kind.reconnects / 100
        outcomes.append(outcome := soak(wire, *map(math.ceil, shares)))
        change = (
            f"{b - a:+,}" for a, b in zip(outcome.samples[0], outcome.samples[-1], strict=True)
        )
        row = f"{outcome.calls:,}", f"{outcome.reconnects:,}", *change, f"{monotonic() - start:.0f}"
        print(f"{wire:<16}", *(f"{cell:>12}" for cell in row), *outcome.failures, flush=True)
    calls, reconnects, _, failures = zip(*outcomes, strict=True)
    verdict = "FAILED" if any(failures) else "flat, all answers right"
    took = monotonic() - began
    print(f"{sum(calls):,} calls, {sum(reconnects):,} reconnects, {took:.0f} s: {verdict}")
    crowded = crowd(given.clients)
    print(f"{given.clients} clients:", "; ".join(crowded) or "all answers right, nothing left over")
    return int(any(failures) or bool(crowded))


if __name__ == "__main__":
    sys.exit(main())
