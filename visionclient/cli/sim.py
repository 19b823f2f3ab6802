"""`visionclient sim`: a simulator on a port, for a robot or PLC program in any language."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import select
import sys
import threading
import time
from collections import deque
from time import monotonic, sleep
from typing import Any
from urllib.parse import urlencode

from .._values import arguments
from ..alignplus import Application
from ..link.tcp import address
from ..sim import AlignPlusSim, FeedWareSim, MechMindSim
from ..sim.base import Simulator
from ..sim.feedware.coil import pick_signal_coil
from ..sim.mechmind.tcp import TcpWire
from ..urls import PASSWORD_VARIABLE
from .main import complain
from .output import readable
from .scenes import SceneControl, control_of

_FLAGS = {
    "mechmind": ("wire", "version", "format", "byte_order"),
    "alignplus": ("results_port", "application"),
    "feedware": ("signal_port",),
    "insight": (),
}
#: These flags are lines of the scene, and come after those of the file.
_SCENE_FLAGS = ("parts", "leave", "run_time", "page_size", "hex_size")


def run(options: argparse.Namespace) -> int:
    vendor = options.vendor
    given = {n: getattr(options, n) for names in _FLAGS.values() for n in names}
    given = {name: value for name, value in given.items() if value is not None}
    wire = given.get("wire", "tcp")
    valid = set(_FLAGS[vendor]) - ({"format", "byte_order"} if wire != "tcp" else set())
    if misplaced := sorted(given.keys() - valid):
        raise ValueError(f"--{misplaced[0].replace('_', '-')} does not apply to this simulator")
    sim, scheme, query = _build(vendor, given, options.host, options.port)
    control = control_of(sim)
    _set_up(control, options)
    began, last_shown = monotonic(), ("", b"")
    failures: list[OSError] = []

    def say(text: str, **record: object) -> None:
        print(f"{json.dumps(record) if options.json else text}\n", end="", flush=True)

    def watch(direction: str, data: bytes) -> None:
        nonlocal last_shown
        if direction == "out":
            control.sent(data)
        # The stream repeats its line so often that nobody could type between the lines.
        is_repeat = isinstance(sim, FeedWareSim) and last_shown == ("out", data) == (
            direction,
            data,
        )
        last_shown = direction, data
        if options.quiet or is_repeat:
            return
        arrow, text = "<-" if direction == "out" else "->", readable(data)
        seconds = round(monotonic() - began, 3)
        try:
            say(f"{seconds:9.3f} {arrow} {text}", seconds=seconds, direction=direction, data=text)
        except OSError as error:  # This is a connection's thread, so the main one reports it.
            failures.append(error)

    def obey(line: str) -> None:
        try:
            answer = control.apply(line) or "OK"
        except ValueError as error:
            if options.json:
                say("", error="ValueError", message=str(error))
            else:
                complain(str(error))
        else:
            say(answer, line=line, answer=answer)

    sim.on_traffic = watch
    usage = "-> request, <- reply. Type help to change the scene. Ctrl-C stops."
    ports: dict[str, int] = {}
    with sim, contextlib.ExitStack() as servers:
        if isinstance(sim, FeedWareSim) and "signal_port" in given:
            port = arguments.integer("--signal-port", given["signal_port"], 0, 65535)
            ports["signal_port"] = port = servers.enter_context(pick_signal_coil(sim, port))
            usage = f'The pick signal is ModbusCoil("{sim.host}", 0, port={port}).\n{usage}'
        elif isinstance(sim, AlignPlusSim):
            query["results_port"] = sim.results_port
        elif isinstance(sim, MechMindSim) and isinstance(sim._wire, TcpWire):
            query |= {"hex_size": sim._wire._hex_size} if sim._wire._hex_size != 64 else {}
        url = f"{scheme}://{address(sim.host, sim.port)}?{urlencode(query)}".rstrip("?")
        role = "dialling" if wire == "s7-server" else "listening on"
        typed = _typed_lines()
        try:
            # Ctrl-C may come as soon as this has been read.
            say(f"Simulated {vendor} {role} {url}\n{usage}", url=url, **ports)
            while not failures:
                while typed:
                    obey(typed.popleft())
                control.tick()
                sleep(0.05)
        except KeyboardInterrupt:
            return 0
    raise failures[0]


def _set_up(control: SceneControl, options: argparse.Namespace) -> None:
    if options.scene is not None:
        control.load(options.scene)
    if (options.parts or 0) < 0:
        raise ValueError("--parts must be 0 or more")
    for key in _SCENE_FLAGS:
        if (value := getattr(options, key)) is None:
            continue
        if key not in control.keys:
            raise ValueError(f"--{key.replace('_', '-')} does not apply to this simulator")
        control.apply(f"{key} {value}")


def _typed_lines() -> deque[str]:
    """Return a queue that a thread fills with the lines of standard input, until that ends."""
    lines: deque[str] = deque()
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        return lines

    def read() -> None:
        pending, data = b"", b"\n"
        while data:
            _wait_for_the_foreground(descriptor)
            try:  # A thread that waits in `sys.stdin` would keep Python from ending.
                data = os.read(descriptor, 4096)
            except OSError:
                return
            *whole, pending = (pending + (data or b"\n")).split(b"\n")
            texts = (line.decode("utf-8-sig", "replace").strip() for line in whole)
            lines.extend(filter(None, texts))

    threading.Thread(target=read, name="sim-terminal", daemon=True).start()
    return lines


def _wait_for_the_foreground(descriptor: int) -> None:
    """Wait for input that is ours. POSIX stops a background job that reads its terminal."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):  # The input is no terminal.
            while select.select([descriptor], [], []) and os.tcgetpgrp(descriptor) != os.getpgrp():
                time.sleep(0.2)


def _build(
    vendor: str, given: dict[str, Any], host: str, port: int
) -> tuple[Simulator, str, dict[str, Any]]:
    """Return the simulator, and the scheme and the query of the URL that reaches it."""
    if vendor == "alignplus":
        text = (
            Application.from_file(given["application"]).to_text()
            if "application" in given
            else None
        )
        aligner = AlignPlusSim(
            text, host=host, port=port, results_port=given.get("results_port", 0)
        )
        aligner.follow_commands = True  # An outside program cannot move the simulator's stage.
        return aligner, "alignplus", {}
    if vendor in ("feedware", "insight"):
        password = os.environ.get(PASSWORD_VARIABLE, "")
        camera = FeedWareSim(host=host, port=port, password=password)
        if vendor == "insight":
            camera.cells.update(
                {"C7": 20.0, "Job.Pass": 1.0}
            )  # The guide and the recipe read these.
        return camera, vendor, {}
    wire = given.pop("wire", "tcp")
    if wire == "melsec":
        given["base"] = 10000  # The vendor's example. The URL that is printed names it.
    sim = MechMindSim(wire.replace("-", "_"), host=host, port=port, **given)
    return (
        sim,
        f"mechmind+{wire}",
        {"protocol": "example"} if wire == "adapter" else {"version": "2.2"} | given,
    )
