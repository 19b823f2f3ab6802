"""`visionclient sim`: a simulator on a port, for a robot or PLC program in any language.

The simulator itself listens on loopback. A tap stands before it, so that its traffic is decoded and
judged by the same code as that of a real device.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import select
import sys
import threading
import time
from collections import deque
from time import sleep
from typing import Any, NamedTuple
from urllib.parse import urlencode

from .._core import device_record
from .._values import arguments
from ..alignplus import Application
from ..capture import CapturedConversation
from ..capture.facts import KnownFacts
from ..capture.live import RESULTS, SIGNAL
from ..capture.register_block import Place
from ..capture.tap import Route, Tap
from ..capture.transcript import address
from ..link.listening import AllowedPeer
from ..mechmind import Adapter
from ..sim import AlignPlusSim, FeedWareSim, MechMindSim
from ..sim.feedware.coil import pick_signal_coil
from ..sim.server import free_port
from ..urls import PASSWORD_VARIABLE
from .conversation import count
from .output import complain
from .scenes import SceneControl, control_of
from .watching import LOOPBACK, PERIOD, Screen, Watch, stop_requests, where_to_listen

_MELSEC_BASE = 10000  # The vendor's example.
#: The flags that only some simulators have: for a vendor, or for a wire of Mech-Mind.
_OWN_FLAGS = {
    "wire": "mechmind",
    "version": "mechmind",
    "format": "tcp",
    "byte_order": "tcp",
    "unit": "modbus",
    "results_port": "alignplus",
    "application": "alignplus",
    "signal_port": "feedware",
}
#: These flags are lines of the scene, and come after those of the file.
_SCENE_FLAGS = ("parts", "leave", "run_time", "page_size", "hex_size", "banner_gap")
_USAGE = "Type help to change the scene. Ctrl-C or quit stops."


class _Simulated(NamedTuple):
    """A simulator, with the scheme and the options of the URL that reaches it."""

    sim: MechMindSim | AlignPlusSim | FeedWareSim
    scheme: str
    query: dict[str, Any]
    facts: KnownFacts = KnownFacts()


def run(options: argparse.Namespace) -> int:
    _check_flags(options)
    simulated = _build(options)
    control = control_of(simulated.sim)
    _set_up(control, options)
    shows_remarks = options.verify or not options.quiet
    screen = Screen(options.json, not options.quiet, shows_remarks)
    with stop_requests() as stop:
        with contextlib.ExitStack() as running:
            watch = _start(simulated, options, screen, running)
            typed = _typed_lines()
            while _pause(stop):
                watch.show_new()
                while typed and not stop.is_set():
                    _obey(typed.popleft(), control, screen, stop)
                control.tick()
            broken_rules = simulated.sim.broken_rules()
        conversation = watch.finish(ended=True, broken_rules=broken_rules)
    if options.verify:
        _verify(conversation, watch, screen)
    return 0


def _pause(stop: threading.Event) -> bool:
    """Wait a moment, and tell whether to go on."""
    try:
        sleep(PERIOD)
    except KeyboardInterrupt:  # The second Ctrl-C has its usual effect.
        return False
    return not stop.is_set()


def _check_flags(options: argparse.Namespace) -> None:
    owners = [options.vendor]
    if options.vendor == "mechmind":
        owners.append(options.wire or "tcp")
    for name, owner in _OWN_FLAGS.items():
        if getattr(options, name) is not None and owner not in owners:
            raise ValueError(f"{_flag(name)} does not apply to this simulator")
    if options.wire == "s7-server" and options.peer is not None:
        raise ValueError("--peer does not apply to this simulator, which dials --host")
    for name in ("port", "results_port", "signal_port"):
        arguments.integer(_flag(name), getattr(options, name) or 0, 0, 65535)


def _build(options: argparse.Namespace) -> _Simulated:
    if options.vendor == "alignplus":
        application = Application.from_text(AlignPlusSim.ALIGNMENT)
        if options.application is not None:
            application = Application.from_file(options.application)
        aligner = AlignPlusSim(application.to_text(), results_port=0)
        aligner.follow_commands = True  # An outside program cannot move the simulator's stage.
        return _Simulated(aligner, "alignplus+tcp", {}, KnownFacts(application=application))
    if options.vendor != "mechmind":
        camera = FeedWareSim(password=os.environ.get(PASSWORD_VARIABLE, ""))
        if options.vendor == "insight":  # The guide and the recipe read these.
            camera.cells.update({"C7": 20.0, "Job.Pass": 1.0})
        return _Simulated(camera, f"{options.vendor}+telnet", {})

    wire = options.wire or "tcp"
    given = {name: getattr(options, name) for name in ("version", "format", "byte_order", "unit")}
    query = {name: value for name, value in given.items() if value is not None}
    if wire == "melsec":
        query["base"] = _MELSEC_BASE
    sim = MechMindSim(wire.replace("-", "_"), **query)
    query = {"protocol": "example"} if wire == "adapter" else {"version": sim.version, **query}
    facts = KnownFacts(place=Place(None, query.get("base", 0)), adapter=Adapter())
    return _Simulated(sim, f"mechmind+{wire}", query, facts)


def _set_up(control: SceneControl, options: argparse.Namespace) -> None:
    if options.scene is not None:
        control.load(options.scene)
    if (options.parts or 0) < 0:
        raise ValueError("--parts must be 0 or more")
    for key in _SCENE_FLAGS:
        if (value := getattr(options, key)) is None:
            continue
        if key not in control.keys:
            raise ValueError(f"{_flag(key)} does not apply to this simulator")
        control.apply(f"{key} {value}")


def _start(
    simulated: _Simulated,
    options: argparse.Namespace,
    screen: Screen,
    running: contextlib.ExitStack,
) -> Watch:
    """Start the simulator and its tap, and print how to reach it."""
    sim, scheme, query, facts = simulated
    if options.wire == "s7-server":  # The simulator dials the tap, which dials the user's server.
        role = "dialling"
        host = options.host or LOOPBACK
        port = options.port or free_port(host)
        only_the_simulator = AllowedPeer(LOOPBACK, None)
        tap = running.enter_context(Tap([Route(LOOPBACK, 0, only_the_simulator, (host, port))]))
        sim.port = tap.ports[0]
        running.enter_context(sim)
    else:
        role = "listening on"
        danger = "a real robot could take the simulator's poses from this address"
        host, allowed = where_to_listen(options.host, options.peer, danger)
        running.enter_context(sim)
        routes = [Route(host, options.port, allowed, (sim.host, sim.port))]
        if isinstance(sim, AlignPlusSim):
            results = sim.host, sim.results_port
            routes.append(Route(host, options.results_port or 0, allowed, results, RESULTS))
        if isinstance(sim, FeedWareSim) and options.signal_port is not None:
            coil = sim.host, running.enter_context(pick_signal_coil(sim, 0))
            routes.append(Route(host, options.signal_port, allowed, coil, SIGNAL))
        tap = running.enter_context(Tap(routes))
        port = tap.ports[0]

    # Clients know the simulator by this address. It must inherit no record, and leave none.
    device_record.forget(host, port)
    running.callback(device_record.forget, host, port)

    if isinstance(sim, AlignPlusSim):
        query["results_port"] = tap.ports[1]
    if isinstance(sim, MechMindSim) and sim.hex_size is not None:
        query["hex_size"] = sim.hex_size
    url = f"{scheme}://{address((host, port))}?{urlencode(query)}".rstrip("?")
    lines = [f"Simulated {options.vendor} {role} {url}"]
    record = {}
    if options.signal_port is not None:
        lines.append(f'The pick signal is ModbusCoil("{host}", 0, port={tap.ports[1]}).')
        record["signal_port"] = tap.ports[1]
    screen.say("\n".join([*lines, _USAGE]), url=url, **record)
    return Watch(tap, screen, scheme, (host, port), facts)


def _obey(line: str, control: SceneControl, screen: Screen, stop: threading.Event) -> None:
    if line.lower() == "quit":
        stop.set()
        return
    try:
        answer = control.apply(line) or "OK"
    except ValueError as error:
        if screen.as_json:
            screen.say("", error="ValueError", message=str(error))
        else:
            complain(str(error))
    else:
        screen.say(answer, line=line, answer=answer)


def _verify(conversation: CapturedConversation | None, watch: Watch, screen: Screen) -> None:
    """Show the verdict, and raise ValueError unless the program has passed."""
    if conversation is None or not any(message.request for message in conversation):
        raise ValueError("No program has sent a command, so there was nothing to verify.")
    screen.show_verdict(conversation)
    if conversation.total_failures:
        failures = count(conversation.total_failures, "failure")
        raise ValueError(f"The program has {failures}. The first: {conversation.failures[0].text}")
    if watch.has_gaps:
        raise ValueError("Some traffic came too fast to be verified. Try again with --quiet.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _typed_lines() -> deque[str]:
    """Return a queue that a thread fills with the lines of standard input, until that ends."""
    lines: deque[str] = deque()
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        return lines

    def read() -> None:
        pending = b""
        data = b"\n"
        while data:
            _wait_for_the_foreground(descriptor)
            try:  # A thread that waits in `sys.stdin` would keep Python from ending.
                data = os.read(descriptor, 4096)
            except OSError:
                return
            pending += data or b"\n"  # The last line may have no end.
            *whole, pending = pending.split(b"\n")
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
