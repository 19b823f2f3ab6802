"""`visionclient tap`: pass a controller's traffic on to its device, and show it decoded."""

from __future__ import annotations

import argparse
import inspect
from time import sleep
from typing import Any, NamedTuple

from .._values import arguments
from ..capture.facts import KnownFacts
from ..capture.live import RESULTS, SCHEMES
from ..capture.packets import Endpoint
from ..capture.register_block import Place
from ..capture.tap import Route, Tap
from ..capture.transcript import address
from ..link.listening import AllowedPeer
from ..urls import URL_SCHEMES, parse
from .conversation import HEADING
from .watching import (
    PERIOD,
    Screen,
    Watch,
    is_loopback,
    look_up,
    own_address,
    stop_requests,
    where_to_listen,
)

_CAUTION = (
    "This is for commissioning, not for production: the cell now depends on this computer, and "
    "Ctrl-C cuts the controller's connection."
)


class _Device(NamedTuple):
    scheme: str
    endpoint: Endpoint
    options: dict[str, Any]


def run(options: argparse.Namespace) -> int:
    device = _read_url(options.url)
    routes = _routes(device, options)
    _refuse_a_loop(routes)
    screen = Screen(options.json)
    with stop_requests() as stop:
        with Tap(routes) as tap:
            watch = Watch(tap, screen, device.scheme, device.endpoint, _facts(device))
            lines = [
                f"Passing {address((route.host, port))} on to {address(route.target)}, "
                f"for {route.allowed} only."
                for route, port in zip(routes, tap.ports, strict=True)
            ]
            greeting = "\n".join([*lines, _CAUTION, HEADING])
            ports = dict(zip(("port", "results_port"), tap.ports, strict=False))
            screen.say(greeting, host=routes[0].host, **ports, caution=_CAUTION)
            while not stop.is_set():
                sleep(PERIOD)
                watch.show_new()
        if conversation := watch.finish(ended=False):
            screen.show_verdict(conversation)
    return 0


def _read_url(url: str) -> _Device:
    """Read the device's address. The URL needs none of the options that a client requires."""
    parsed = parse(url)
    if parsed.scheme not in SCHEMES or parsed.options.get("listen"):
        raise ValueError(
            "tap needs a device that is dialled over TCP, with one of the schemes "
            + ", ".join(SCHEMES)
        )
    host, *given = parsed.place
    usual = inspect.signature(URL_SCHEMES[parsed.scheme][1]).parameters["port"].default
    port = arguments.integer("the URL's port", given[0] if given else usual, 1, 65535)
    return _Device(parsed.scheme, (look_up(str(host)), port), parsed.options)


def _routes(device: _Device, options: argparse.Namespace) -> list[Route]:
    port = arguments.integer("--port", options.port, 0, 65535)
    danger = "other computers could send commands to the device through this address"
    host, controller = where_to_listen(options.host, options.peer, danger)
    routes = [Route(host, port, controller, device.endpoint)]

    device_host = device.endpoint[0]
    own = options.results_port
    if own is not None:
        arguments.integer("--results-port", own, 0, 65535)
    if "results_port" in device.options:
        theirs = arguments.integer("results_port", device.options["results_port"], 1, 65535)
        own = theirs if own is None else own
        routes.append(Route(host, own, controller, (device_host, theirs), RESULTS))
    elif "results_listen" in device.options:
        listens = device.options["results_listen"]  # A port, or an address and a port.
        ours = listens[1] if isinstance(listens, tuple) else listens
        arguments.integer("results_listen", ours, 1, 65535)
        listening_host = own_address(device_host)
        only_the_device = AllowedPeer(listening_host, device_host)
        target = str(controller), own or ours
        routes.append(Route(listening_host, ours, only_the_device, target, RESULTS, True))
    elif own is not None:
        raise ValueError("--results-port needs results_port= or results_listen= in the URL")
    return routes


def _facts(device: _Device) -> KnownFacts:
    return KnownFacts(
        place=_place(device),
        adapter=device.options.get("protocol"),
        application=device.options.get("application"),
    )


def _place(device: _Device) -> Place | None:
    """Return where the register map lies, if that is known without the traffic."""
    if device.scheme == "mechmind+modbus":
        return Place(None)
    if "db" in device.options:
        return Place(device.options["db"])
    if "base" in device.options:
        return Place(0, device.options["base"])
    return None


def _refuse_a_loop(routes: list[Route]) -> None:
    for route in routes:
        port = route.port
        is_everywhere = route.host in ("0.0.0.0", "::") and is_loopback(route.target[0])
        if port == route.target[1] and (route.host == route.target[0] or is_everywhere):
            raise ValueError(f"the tap would pass port {port} on to itself. Choose another port")
