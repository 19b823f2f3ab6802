"""For each wire, a client that is connected to the device of that wire."""

import contextlib
import socket
from unittest import mock

from tests.fieldbus import EipAdapter
from tests.link.relay import Relay
from tests.mechmind.scripted import ONCE
from visionclient import MechMind
from visionclient.mechmind import EtherNetIPIO
from visionclient.mechmind.wires.registers import block

from .image import ImageDevice
from .registers import mitsubishi_plc, modbus_device, s7_device, siemens_plc
from .sockets import ascii_interface, hex_interface
from .software import HOST
from .stepped_registers import BASE, serving


def tcp_ascii(software, **options):
    with (
        ascii_interface(software) as port,
        MechMind.tcp(HOST, port, **{"version": "2.2"} | options) as mm,
    ):
        yield mm


def tcp_hex(software, **options):
    with hex_interface(software, ">") as port:
        with MechMind.tcp(HOST, port, format="hex", **{"version": "2.2"} | options) as mm:
            yield mm


def tcp_hex_little(software, **options):
    with hex_interface(software, "<") as port:
        with MechMind.tcp(
            HOST, port, format="hex", byte_order="little", **{"version": "2.2"} | options
        ) as mm:
            yield mm


def modbus(software, **options):
    with (
        modbus_device(software) as port,
        MechMind.modbus(HOST, port, **{"version": "2.2"} | options) as mm,
    ):
        yield mm


def s7(software, outputs=1408, **options):
    with siemens_plc(bytearray(outputs + 128)) as port, s7_device(software, port, outputs):
        with MechMind.s7(HOST, port, **{"version": "2.2"} | options) as mm:
            yield mm


def s7_server(software, outputs=1408, **options):
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    with (
        MechMind.s7_server(HOST, port, **{"version": "2.2"} | options) as mm,
        s7_device(software, port, outputs),
    ):
        yield mm


def melsec(software, **options):
    with mitsubishi_plc(software, base=10000) as port:
        with MechMind.melsec(HOST, port, base=10000, **{"version": "2.2"} | options) as mm:
            yield mm


def image(software, running=0, **options):
    with MechMind.image(ImageDevice(software, running), **{"version": "2.2"} | options) as mm:
        yield mm


def ethernet_ip(software, **options):
    with EipAdapter(ImageDevice(software)) as adapter:
        io = EtherNetIPIO(
            HOST,
            port=adapter.port,
            input_assembly=100,
            output_assembly=150,
            input_size=114,
            output_size=118,
            rpi=0.001,
            watchdog=10,
            local_udp_port=0,
        )
        with MechMind.image(io, **{"version": "2.2"} | options) as mm:
            yield mm


TCP = [tcp_ascii, tcp_hex, tcp_hex_little]
REGISTERS = [modbus, s7, s7_server, melsec]
IMAGES = [image, ethernet_ip]


def connected(wire, software, **options):
    """The client, for a `with` block. It is told the software's version."""
    version = ".".join(map(str, software.version))
    return contextlib.contextmanager(wire)(software, version=version, **options)


# Clients of the stepped devices


def image_client(device, layout=None, **options):
    """Return a client of `device` that has not connected yet, and never tries again."""
    return MechMind.image(device, layout, **{"version": "2.2", "retry": ONCE} | options)


@contextlib.contextmanager
def client(device, wire="modbus", **options):
    """Yield a client of `device` that has not connected yet, and never tries again."""
    options = ({"base": BASE} if wire == "melsec" else {}) | options
    with serving(device, wire) as port:
        mm = getattr(MechMind, wire)(
            "127.0.0.1", port, **{"version": "2.2", "retry": ONCE, "timeout": 10} | options
        )
        with contextlib.closing(mm):
            yield mm


@contextlib.contextmanager
def relayed(device, wire, **options):
    with serving(device, wire) as port, Relay(port) as relay:
        mm = getattr(MechMind, wire)(relay.host, relay.port, **{"version": "2.2"} | options)
        with contextlib.closing(mm):
            yield relay, mm


@contextlib.contextmanager
def impatient(mm, timeout=0.2, grace=10.0):
    """Shorten the timeout for a call that is meant to miss it.

    A single request may still take long, or a busy computer would change which wait runs out.
    """
    before, mm._session.timeout = mm._session.timeout, timeout
    try:
        with mock.patch.object(block, "_GRACE", grace):
            yield
    finally:
        mm._session.timeout = before
