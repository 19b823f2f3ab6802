"""For each wire, a client that is connected to the device of that wire."""

import contextlib
import socket

from tests.fieldbus import EipAdapter
from visionclient import MechMind
from visionclient.mechmind import EtherNetIPIO

from .image import ImageDevice
from .registers import mitsubishi_plc, modbus_device, s7_device, siemens_plc
from .sockets import ascii_interface, hex_interface
from .software import HOST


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
    with siemens_plc(size=outputs + 128) as port, s7_device(software, port, outputs):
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
