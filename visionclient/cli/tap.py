"""`visionclient tap`: pass a controller's traffic on to its device, and show it decoded."""

from __future__ import annotations

import argparse
import ipaddress
import socket
from time import sleep
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from .._values import arguments
from ..capture.live import RESULTS, SCHEMES
from ..capture.packets import Endpoint
from ..capture.register_block import Place
from ..capture.tap import Route, Tap
from ..capture.transcript import address
from ..link.listening import AllowedPeer
from .conversation import HEADING
from .watching import PERIOD, Screen, Watch, stop_requests

_USUAL_WIRES = {"mechmind": "tcp", "alignplus": "tcp", "insight": "telnet", "feedware": "telnet"}
_USUAL_PORTS = {"tcp": 50000, "modbus": 502, "s7": 102, "s7-server": 102, "telnet": 23}
_CAUTION = (
    "This is for commissioning, not for production: the cell now depends on this computer, and "
    "Ctrl-C cuts the controller's connection."
)


class _Device(NamedTuple):
    scheme: str
    endpoint: Endpoint
    options: dict[str, str]

    def number(self, name: str) -> int:
        """Return a whole number from the URL. Of an address with a port, return the port."""
        written = self.options[name].rpartition(":")[2]
        if not written.isdecimal():
            raise ValueError(f"{name} in the URL must be a whole number")
        return int(written)


def run(options: argparse.Namespace) -> int:
    device = _read_url(options.url)
    routes = _routes(device, options)
    screen = Screen(options.json)
    with stop_requests() as stop:
        with Tap(routes) as tap:
            _refuse_a_loop(routes, tap.ports)
            watch = Watch(tap, screen, device.scheme, device.endpoint, _place(device))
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
    """Read only the device's address, so that the URL needs no option that a client requires."""
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname, parts.port
    except ValueError:  # Its text could quote a password.
        raise ValueError("the URL must read SCHEME://HOST:PORT") from None
    scheme = parts.scheme.replace("_", "-")
    if scheme in _USUAL_WIRES:
        scheme += f"+{_USUAL_WIRES[scheme]}"
    options = dict(parse_qsl(parts.query))
    if scheme not in SCHEMES or not host or options.get("listen", "false").lower() != "false":
        raise ValueError(
            "tap needs the URL of a device that is dialled over TCP, with a host and one of the "
            f"schemes {', '.join(SCHEMES)}"
        )
    if port is None and scheme != "alignplus+tcp":
        port = _USUAL_PORTS.get(scheme.partition("+")[2])
    if not port:
        raise ValueError(f"{scheme} has no usual port, so the URL must give one: HOST:PORT")
    return _Device(scheme, (_look_up(host), port), options)


def _routes(device: _Device, options: argparse.Namespace) -> list[Route]:
    port = arguments.integer("--port", options.port, 0, 65535)
    peer, host = options.peer, options.host
    if peer is None and host is not None and not _is_loopback(_look_up(host)):
        raise ValueError(
            "other computers could send commands to the device through this address. Give --peer, "
            "the IP address of the controller"
        )
    try:
        controller = AllowedPeer(host or "127.0.0.1", peer)
    except ValueError:
        raise ValueError("--peer must be the IP address of the controller") from None
    if host is None:
        host = "127.0.0.1" if peer is None else _own_address(str(controller))
    routes = [Route(host, port, controller, device.endpoint)]

    device_host, own = device.endpoint[0], options.results_port
    if own is not None:
        arguments.integer("--results-port", own, 0, 65535)
    if "results_port" in device.options:
        theirs = device.number("results_port")
        own = theirs if own is None else own
        routes.append(Route(host, own, controller, (device_host, theirs), RESULTS))
    elif "results_listen" in device.options:
        ours = device.number("results_listen")
        listening_host = _own_address(device_host)
        only_the_device = AllowedPeer(listening_host, device_host)
        target = str(controller), own or ours
        routes.append(Route(listening_host, ours, only_the_device, target, RESULTS, True))
    elif own is not None:
        raise ValueError("--results-port needs results_port= or results_listen= in the URL")
    return routes


def _place(device: _Device) -> Place | None:
    """Return where the register map lies, if that is known without the traffic."""
    if device.scheme == "mechmind+modbus":
        return Place(None)
    if "db" in device.options:
        return Place(device.number("db"))
    if "base" in device.options:
        return Place(0, device.number("base"))
    return None


def _refuse_a_loop(routes: list[Route], ports: list[int]) -> None:
    for route, port in zip(routes, ports, strict=True):
        is_everywhere = route.host in ("0.0.0.0", "::") and _is_loopback(route.target[0])
        if port == route.target[1] and (_look_up(route.host) == route.target[0] or is_everywhere):
            raise ValueError(f"the tap would pass port {port} on to itself. Choose another port")


def _look_up(host: str) -> str:
    """Return the IP address of a name. IPv4 comes first, since the devices use it."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        raise ValueError("the host is not known. Check its name, or give its IP address") from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def _is_loopback(ip_address: str) -> bool:
    return ipaddress.ip_address(ip_address).is_loopback


def _own_address(other: str) -> str:
    """Return the address by which this computer reaches `other`. No packet is sent."""
    family = socket.AF_INET6 if ":" in other else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((other, 9))
        return str(probe.getsockname()[0])
