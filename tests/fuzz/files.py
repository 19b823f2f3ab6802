"""What users write or keep: the StepID list, traces, the layout and URLs."""

from __future__ import annotations

import json
from typing import Any
from unittest import mock

from tests.alignplus.test_command_export import ASSEMBLY, TWO_STATIONS
from visionclient import urls
from visionclient._values import files
from visionclient.alignplus import Application
from visionclient.cli import trace as timeline
from visionclient.mechmind import Layout
from visionclient.recording import trace

from .checks import Failed, Target, outcome
from .polled import LAYOUT


def _reading(data: bytes) -> Any:
    """Have every file that the package reads hold `data`, whatever the path."""
    return mock.patch.object(files, "read_bytes", return_value=data)


def step_list(data: bytes) -> object:
    with _reading(data):
        found = outcome(lambda: Application.from_file("steps", check_names=False), ValueError)
        outcome(lambda: Application.from_file("steps"), ValueError)
    if not isinstance(found, Failed):
        for task in found.tasks:
            steps = outcome(lambda: found.steps(task), ValueError)  # noqa: B023
            assert isinstance(steps, Failed) or all(map(found.task, steps))
        for computes, finds in found.finds().items():
            assert all(map(found.task, (computes, *finds)))
    return found


def trace_file(data: bytes) -> object:
    with _reading(data):
        runs = outcome(lambda: trace.read_trace("trace"), ValueError)
    for run in () if isinstance(runs, Failed) else runs:
        json.dumps(timeline._as_json(run, timeline._steps(run)))
    return runs


def layout(data: bytes) -> object:
    with _reading(data):
        found = outcome(lambda: Layout.from_file("layout"), ValueError)
    if isinstance(found, Failed):
        return found
    for side, size in (("input", found.input_size), ("output", found.output_size)):
        rows: list[Any] = [row for row in found.to_records() if row["image"] == side]
        # The two pose types may share one place, and then count as one signal.
        places = {
            (row["signal"].endswith("_pose_type") or row["signal"], row["offset"], row["bytes"])
            for row in rows
        }
        used = [offset + at for _, offset, width in places for at in range(width)]
        assert len(set(used)) == len(used) and set(used) <= set(range(size))
    return found


def url(data: bytes) -> object:
    """Parse and build, and never open."""
    text = data.decode(errors="surrogateescape")
    if "application" in text or "password_env" in text:  # These name a file and a variable.
        return Failed(PermissionError)
    target = outcome(lambda: urls.parse(text), ValueError)
    if isinstance(target, Failed):
        return target
    # Some of pyserial's own URLs open a file, or look for ports, as they are built.
    if "record" in target.options or "://" in target.place[0]:
        return target
    client = outcome(target.build, ValueError)
    assert isinstance(client, Failed) or "not connected" in repr(client)
    return client


_STEPS = """// Communication Info Begin
// StepID = 0  HandEye0
// StepID = 5  Features0, Calibration: Größe, camera position: 0
// StepID = 6  Features0, Calibration: Größe, camera position: 1
// StepID = 7  Alignment0
// Communication Info End
"""
_HEADER = {"format": trace.FORMAT, "version": 1, "started": "2026-01-02T03:04:05+00:00"}
_HEADER |= {"scheme": "mechmind+tcp", "address": "cell:1", "options": {}, "binary": False}
_EVENTS: list[dict[str, object]] = [
    {"event": "call", "note": "901"},
    {"event": "send", "text": "901\r"},
    {"event": "recv", "hex": "0385", "channel": "results"},
    {"event": "done"},
    {"event": "lost"},
]
_TRACE = "".join(json.dumps({"t": 0.5, "run": "a", **line}) + "\n" for line in [_HEADER, *_EVENTS])
_EVENTS_2: list[dict[str, object]] = [
    {"event": "call", "note": "601", "first": True},
    *_EVENTS[1:4],
    {"event": "repeat", "rounds": [[0.5, 0, 4, 7]]},
    {"event": "call", "note": "RB"},
    {"event": "omitted", "note": "9 bytes"},
    {"event": "error", "note": "late", "error": "ReplyTimeout", "cause": "no_result"},
]
_TRACE_2 = "".join(
    json.dumps({"t": 0.5, "run": "a", **line}) + "\n"
    for line in [
        _HEADER | {"version": 2, "sequence": 2},
        *(event | {"n": number} for number, event in enumerate(_EVENTS_2)),
    ]
)
_EVENTS_3: list[dict[str, object]] = [
    {"event": "open"},
    {"event": "ready"},
    *_EVENTS_2,
    {"event": "enter", "note": "production"},
    {"event": "failed", "note": "late", "error": "ReplyTimeout"},
    {"event": "leave", "note": "production"},
]
_HEADER_3 = _HEADER | {"version": 3, "sequence": 3, "release": "0.3.0"}
_TRACE_3 = "".join(
    json.dumps({"t": 0.5, "run": run, **line}) + "\n"
    for run, header in (("a", _HEADER_3), ("b", _HEADER_3 | {"continues": "a"}))
    for line in [header, *(event | {"n": number} for number, event in enumerate(_EVENTS_3))]
)
_URLS = [
    "mechmind://cell?version=1.7&format=hex&byte_order=little&hex_size=0x40",
    "mechmind+modbus://[::1]:502?version=2.2&unit=2&float_order=CDAB&offsets=outputs:704",
    "mechmind+s7://cell?version=2.2&db=3&rack=0&slot=1&trigger_value=1&limits=-400:400,,20:600",
    "mechmind+s7-server://127.0.0.1:102?version=2.2&timeout=2&attempts=2&wait=0.1&max_wait=1",
    "mechmind+adapter://cell:1?format=hex&trigger=0xff&types=status:int&statuses=ok:1&count=yes",
    "mechmind+adapter://cell:1?request=trigger,project&projects=1:A&labels=box:1&separator=%3B",
    "mechmind+adapter://cell:1?path=pose&motions=1,2&tail=%0D&error_body=bare&listen=1&peer=192.0.2.20&poses=1",
    "mechmind+melsec://cell:5000?version=2.2&base=10000&float_order=CDAB",
    "alignplus://cell:7890?results_listen=127.0.0.1:7891&encoding=utf-8&features_per_part=no",
    "insight://admin:a%40b@cell:23?encoding=cp1252",
    "feedware+serial://COM3?baudrate=9600&line_end=%0D&settle=0",
]

TARGETS = {
    "step_list": Target(
        step_list,
        [
            b"StepID: 1\nStepID: 2\nA\nB\n",
            b"//Group Name :A\n//Lid\nTA,1005\nLF, 1005, id\nLFGP,6,2007,id\nGPA,2007\n",
            *map(_STEPS.encode, ("utf-8", "cp1252", "utf-16")),
        ],
    ),
    "command_export": Target(
        step_list, [ASSEMBLY.encode(), TWO_STATIONS.encode("utf-16"), ASSEMBLY.encode("utf-8-sig")]
    ),
    "trace": Target(trace_file, [_TRACE.encode(), (_TRACE + '{"t": 1, "ev').encode("utf-8-sig")]),
    "trace_2": Target(trace_file, [_TRACE_2.encode()]),
    "trace_3": Target(trace_file, [_TRACE_3.encode(), _TRACE_3.encode("utf-16")]),
    "layout": Target(layout, [json.dumps(LAYOUT._as_options()).encode()]),
    "url": Target(url, [text.encode() for text in _URLS]),
}
