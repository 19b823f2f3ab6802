"""`python -m tests.benchmarks [NAME ...]`: each measurement, beside its goal."""

from __future__ import annotations

import argparse
import contextlib
import platform
from collections.abc import Callable, Iterator

from . import (
    calibration,
    captures,
    cycle,
    devices,
    exploring,
    images,
    modbus,
    production,
    ratios,
    stations,
    traces,
)

_ON_ALL_CORES = ("cycle", "production", "exploring")


def main() -> None:
    benchmarks: dict[str, Callable[[], Iterator[devices.Row]]] = {
        "calls": ratios.calls,
        "stations": stations.stations,
        "modbus": modbus.modbus,
        "captures": captures.captures,
        "traces": traces.traces,
        "cycle": cycle.cycle,
        "production": production.production,
        "images": images.images,
        "calibration": calibration.calibration,
        "exploring": exploring.exploring,
    }
    parser = argparse.ArgumentParser("python -m tests.benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(benchmarks))
    given = parser.parse_args()
    if not set(given.names) <= set(benchmarks):
        parser.error(f"the benchmarks are {', '.join(benchmarks)}")
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    for name in given.names or benchmarks:
        # In a cell the device does not take the client's core, and a poll would wait for it.
        with contextlib.nullcontext() if name in _ON_ALL_CORES else devices.pinned():
            for what, figure, goal in benchmarks[name]():
                print(f"{what:<40} {figure:<36} {goal and 'goal ' + goal}".rstrip(), flush=True)


if __name__ == "__main__":
    main()
