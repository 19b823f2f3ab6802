"""`visionclient trace`: a recorded run as a timeline, with each step's time."""

from __future__ import annotations

import argparse
import datetime
import json
import shutil

import attrs

from .. import errors
from ..recording.run_times import period_of
from ..recording.trace import PICK, Run, read_trace
from .output import readable

_KEPT = 400  # Bytes of a step's traffic.


@attrs.define
class _TimelineRow:
    """A command, or something that happened between two. `ms` is None if it never ended."""

    time: float
    name: str
    ms: float | None = None
    requests: int = 0
    sent: bytes = b""
    received: bytes = b""
    error: str | None = None
    error_class: str = ""
    repeats: int = 0


def run(options: argparse.Namespace) -> int:
    runs = read_trace(options.file)
    known = {*errors.__all__, *(event.error for run in runs for event in run.events if event.error)}
    if options.error is not None and options.error not in known:
        raise ValueError(f"--error must be one of {', '.join(sorted(known))}")
    timelines = [(run, _chosen(run, options)) for run in runs]
    if options.json:
        print(json.dumps([_as_json(run, steps) for run, steps in timelines], indent=2))
        return 0
    width = max(60, shutil.get_terminal_size((120, 24)).columns)
    for run, steps in timelines:
        failed = sum(1 for step in steps if step.error is not None)
        print(_safe(f"{run.scheme}://{run.address}, from {run.started:%Y-%m-%d %H:%M:%S %z}"))
        print(f"{len(steps)} steps, {failed} failed")
        print(f"{'clock':<12} {'time s':>10} {'took ms':>9}  step")
        for step in steps:
            took = "" if step.ms is None else f"{step.ms:.1f}"
            line = _safe(
                f"{_clock(run, step)[11:23]:<12} {step.time:10.3f} {took:>9}  "
                f"{step.name:<8} {_traffic(run, step)}"
            ).rstrip()
            print(line if len(line) < width else line[: width - 4] + "...")
            if step.error:
                print(_safe(f"{'':34} ! {step.error}"))
        print()
    return 0


def _chosen(run: Run, options: argparse.Namespace) -> list[_TimelineRow]:
    """Return the steps that the command line asks for."""
    since, until = period_of(run, options.since, options.until)
    # A step is in the period if any of it is, to the millisecond that is shown.
    steps = [
        step
        for step in _steps(run)
        if since - 0.001 <= step.time + (step.ms or 0) / 1000 and step.time <= until + 0.001
    ]
    if options.error is not None:
        return [step for step in steps if _is_a(step.error_class, options.error)]
    return [step for step in steps if step.error is not None or not options.errors]


def _is_a(name: str, wanted: str) -> bool:
    """Tell whether `except wanted` would catch the error of this name."""
    bases = getattr(getattr(errors, name, None), "__mro__", ())
    return wanted in (name, *(base.__name__ for base in bases))


def _clock(run: Run, step: _TimelineRow) -> str:
    try:
        time = run.started + datetime.timedelta(seconds=round(step.time, 3))
    except OverflowError:
        return ""
    return time.isoformat(timespec="milliseconds")


def _steps(run: Run) -> list[_TimelineRow]:
    steps: list[_TimelineRow] = []
    current: _TimelineRow | None = None
    picks: list[_TimelineRow] = []  # Another thread's commands may overlap a pick.
    for event in run.events:
        if event.kind == "repeat":
            if not (steps and steps[-1].repeats):
                steps.append(_TimelineRow(event.time, "repeat"))
            steps[-1].repeats += event.times
            steps[-1].ms = round((event.time - steps[-1].time) * 1000, 3)
        elif (event.kind, event.note) == ("call", PICK):
            picks.append(_TimelineRow(event.time, PICK))
            steps.append(picks[-1])
        elif event.kind == "call":
            steps.append(current := _TimelineRow(event.time, event.note))
        elif event.kind == "done" and event.note == PICK and picks:
            pick = picks.pop(0)
            pick.ms = round((event.time - pick.time) * 1000, 3)
            pick.error = event.error or None
            pick.error_class = event.error
        elif event.kind in ("done", "error"):
            if current is None:
                steps.append(current := _TimelineRow(event.time, "error"))
            current.ms = round((event.time - current.time) * 1000, 3)
            current.error = event.note if event.kind == "error" else None
            current.error_class = event.error
            current = None
        elif event.kind == "failed":
            command, _, error = event.note.partition(": ")
            steps.append(_TimelineRow(event.time, command, error=error))
            steps[-1].error_class = event.error
        elif event.kind == "lost" and current is None:
            steps.append(
                _TimelineRow(
                    event.time, "lost", error=f"The {event.channel or 'link'} connection ended."
                )
            )
            steps[-1].error_class = "LinkError"
        elif event.kind == "recv" and (current is None or event.channel):
            name = event.channel or "unasked"
            if not steps or steps[-1].name != name or event.channel:  # A stream is one step.
                steps.append(_TimelineRow(event.time, name))
            steps[-1].received = event.data[:_KEPT]
        elif event.kind == "recv" and current:
            current.received = (current.received + event.data)[:_KEPT]
        elif event.kind == "send" and current:
            current.requests += 1
            current.sent = event.data[:_KEPT]
            current.received = b""
    return steps


def _traffic(run: Run, step: _TimelineRow) -> str:
    if step.repeats:
        return f"{step.repeats} more like those before"
    if step.requests > 2:  # A handshake of reads and writes, of which no one tells the story.
        return f"{step.requests} requests"
    parts = [(">", step.sent), ("<", step.received)]
    return "  ".join(f"{mark} {readable(data, binary=run.binary)}" for mark, data in parts if data)


def _as_json(run: Run, steps: list[_TimelineRow]) -> dict[str, object]:
    def text(data: bytes) -> str:
        return data.hex() if run.binary else data.decode("latin-1")

    rows = [
        attrs.asdict(s)
        | {"sent": text(s.sent), "received": text(s.received), "clock": _clock(run, s)}
        for s in steps
    ]
    started = run.started.isoformat()
    return {"scheme": run.scheme, "address": run.address, "started": started, "steps": rows}


def _safe(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)
