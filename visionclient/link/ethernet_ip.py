"""An EtherNet/IP device's process image, with this machine as the class 1 scanner."""

from __future__ import annotations

import contextlib
import ipaddress
import socket
import threading
from time import monotonic, perf_counter

from .._core import forks
from .._core.addresses import Candidates, address
from .._core.call import SLICE, Call, Waiter
from .._core.device_record import Device
from .._core.journal import Journal
from .._values import arguments
from ..errors import LinkError, ProtocolError, VisionError
from . import cip
from .base import descriptor_shortage
from .cip import Grant, IoConnection
from .tcp import TcpLink

# A Forward Open has nine bits for a size, which includes these many bytes of headers.
_MOST_INPUTS, _MOST_OUTPUTS = 511 - 2, 511 - 6
_SHORTEST_CYCLE = 0.001
_FAREWELL = 1.0  # Seconds for a Forward Close. Without one, the device times the connection out.


class EtherNetIPIO:
    """Exchanges two assemblies with the device every `rpi` seconds, for `MechMind.image`.

    Assembly numbers and sizes (bytes of data) are those of its EDS file. If that gives the inputs a
    run/idle header, add 4 to `input_size` and to each input's offset. Give `run_idle_header=False`
    for a device whose outputs have no such header. No configuration data and no key are sent.

    Connecting to the TCP `port` may take `timeout` seconds, up to the first inputs. A connection
    begins with all outputs 0, because EtherNet/IP cannot connect without sending them.

    `rpi` may be from 0.001 to a quarter of `watchdog`. After `watchdog` seconds without inputs, the
    scanner stops sending, and calls raise `LinkError`. The device gets the same limit for our
    packets, but at most 512 times `rpi`.

    Inputs are taken only from the device's address. They come to `local_udp_port` on
    `local_address`, by default that of the TCP connection. A second scanner on the same address
    needs the port 0, which is any free one. Outputs go to `udp_port`, by default the one that the
    device names, or 2222.

    The device knows this scanner by `originator_serial`, by default this machine's IPv4 address as
    a number. The vendor ID is 0xFFFF, because this project has none of its own.
    """

    def __init__(
        self,
        host: str,
        port: int = 44818,
        *,
        input_assembly: int,
        input_size: int,
        output_assembly: int,
        output_size: int,
        config_assembly: int = 1,
        rpi: float = 0.01,
        timeout: float = 2.0,
        watchdog: float = 1.0,
        udp_port: int | None = None,
        local_address: str | None = None,
        local_udp_port: int = 2222,
        run_idle_header: bool = True,
        originator_serial: int | None = None,
    ) -> None:
        cip.packets()  # The package is loaded now, and not within a command.
        journal = Journal(address(host, port), binary=True)
        self._tcp = _Ipv4Link(host, port, journal)
        #: By this, other clients on this computer know that they use the same signals.
        self.device = Device(host, port)
        self._config = arguments.integer("config_assembly", config_assembly, 1, 65535)
        self._assemblies = (
            arguments.integer("output_assembly", output_assembly, 1, 65535),
            arguments.integer("input_assembly", input_assembly, 1, 65535),
        )
        self._sizes = (
            arguments.integer("output_size", output_size, 1, _MOST_OUTPUTS),
            arguments.integer("input_size", input_size, 1, _MOST_INPUTS),
        )
        self._rpi = arguments.seconds("rpi", rpi)
        self._timeout = arguments.seconds("timeout", timeout)
        self._watchdog = arguments.seconds("watchdog", watchdog)
        if not _SHORTEST_CYCLE <= self._rpi <= min(10, self._watchdog / 4):
            raise ValueError(
                f"rpi must be from 0.001 to 10 seconds, and at most watchdog / 4, not {rpi!r}"
            )
        self._udp_port = (
            None if udp_port is None else arguments.integer("udp_port", udp_port, 1, 65535)
        )
        self._local_port = arguments.integer("local_udp_port", local_udp_port, 0, 65535)
        self._local_address = None if local_address is None else _ipv4(local_address)
        self._run_idle_header = bool(run_idle_header)
        self._originator = originator_serial
        if originator_serial is not None:
            self._originator = arguments.integer(
                "originator_serial", originator_serial, 1, 2**32 - 1
            )
        self._changing = threading.Lock()
        self._waiter = Waiter(self._tcp.name)
        self._session = 0
        self._udp: socket.socket | None = None
        self._connection: IoConnection | None = None  # One that the device may be holding for us.
        self._cycles: _Cycles | None = None
        self._inherited = False  # In a forked child, whether the parent holds the connection.
        forks.watch(self)

    def __repr__(self) -> str:
        return f"EtherNetIPIO({self._tcp.name})"

    def open(self) -> None:
        """Connect with all outputs 0, unless the connection is up, and wait for the first inputs.

        Raises `LinkError`, or `ProtocolError` for inputs of another size.
        """
        with self._changing:
            with contextlib.suppress(LinkError, ProtocolError):
                self._running()
                return
            self._shut()
            try:
                self._connect(Call(monotonic() + self._timeout, self._waiter))
            except BaseException:
                self._shut()
                raise

    def close(self) -> None:
        """Send the outputs a last time, give the connection back, and end the thread."""
        self._waiter.closed = True  # This ends an `open` in another thread.
        with self._changing:
            self._waiter = Waiter(self._tcp.name)
            self._shut()

    def read_inputs(self) -> bytes:
        """Return the newest inputs, all from one packet. Raises `LinkError` if they have ceased."""
        return self._running().inputs

    def write_outputs(self, data: bytes) -> None:
        """Set the outputs for the coming cycles. Raises ValueError for another size."""
        if len(data) != self._sizes[0]:
            raise ValueError(
                f"the outputs have {len(data)} bytes, not output_size={self._sizes[0]}"
            )
        self._running().outputs = bytes(data)

    def _after_fork(self) -> None:
        if self._connection or self._changing.locked():
            self._inherited = True
        self._cycles = self._connection = self._udp = None
        self._changing = threading.Lock()

    def _running(self) -> _Cycles:
        if self._inherited:
            raise forks.inherited_error(self._tcp.name)
        cycles = self._cycles
        if cycles is None or not cycles.began.is_set():
            raise LinkError(f"The I/O connection to {self._tcp.name} is not open.")
        cycles.check()
        return cycles

    def _connect(self, call: Call) -> None:
        tcp = self._tcp
        self._register(call)
        ours, theirs = tcp.addresses()
        udp = self._udp = _bind(self._local_address or ours, self._local_port)
        # The same number in every process, or the device may lock us out after a crash.
        originator = self._originator or int(ipaddress.IPv4Address(ours))
        connection = self._connection = cip.IoConnection(
            self._config,
            self._assemblies,
            self._sizes,
            self._rpi,
            originator,
            self._run_idle_header,
        )
        request = connection.forward_open(self._session, self._watchdog, udp.getsockname()[1])
        reply = self._ask(request, call)
        try:
            grant = cip.grant(reply, tcp.name, connection)
        except LinkError:
            self._connection = None
            raise
        grant = grant._replace(port=self._udp_port or grant.port)
        cycles = _Cycles(tcp.name, theirs, udp, grant, connection, self._watchdog)
        cycles.start()
        self._cycles = cycles
        if not call.waiter.wait(call.deadline, cycles.began.wait):
            host, port = udp.getsockname()
            raise LinkError(
                f"{tcp.name} accepted the I/O connection, but no inputs came to {host}:{port}. "
                "Check that the firewall lets UDP in there, and local_udp_port=."
            )
        cycles.check()

    def _register(self, call: Call) -> None:
        self._tcp.drop()
        self._tcp.connect(call)
        reply = self._ask(cip.register(), call)
        self._session = cip.session_of(reply, self._tcp.name)

    def _ask(self, request: bytes, call: Call) -> bytes:
        tcp, reply = self._tcp, b""
        try:
            tcp.send(request, call)
            while len(reply) < (size := cip.reply_size(request, reply)):
                reply += tcp.receive(call)
        except BaseException:
            tcp.drop()  # A late reply must not answer the next request.
            raise
        return reply[:size]

    def _shut(self) -> None:
        cycles, connection, udp = self._cycles, self._connection, self._udp
        self._cycles = self._connection = self._udp = None
        try:
            if cycles:
                cycles.stop()
            if connection:
                self._give_back(connection)
        finally:
            self._tcp.drop()
            if udp:
                udp.close()

    def _give_back(self, connection: IoConnection) -> None:
        call = Call(monotonic() + min(self._timeout, _FAREWELL), Waiter(self._tcp.name))
        with contextlib.suppress(VisionError):
            if not self._tcp.is_alive():  # Devices hang up on an idle session, and the I/O goes on.
                self._register(call)
            self._ask(connection.forward_close(self._session), call)
            self._tcp.send(cip.unregister(self._session), call)


class _Ipv4Link(TcpLink):
    """EtherNet/IP has no IPv6."""

    def _resolve(self, call: Call) -> Candidates:
        return [entry for entry in super()._resolve(call) if entry[0] == socket.AF_INET]


class _Cycles(threading.Thread):
    """One connection's traffic. Each image is swapped as a whole `bytes`, so none can be torn."""

    def __init__(
        self,
        name: str,
        host: str,
        udp: socket.socket,
        grant: Grant,
        connection: IoConnection,
        watchdog: float,
    ) -> None:
        super().__init__(name="visionclient-ethernet-ip", daemon=True)
        self._device = name
        self._host = host  # Packets from any other address are ignored.
        self._udp = udp
        self._grant = grant
        self._connection = connection
        self._watchdog = watchdog
        # Never the last connection's outputs: a trigger among them would run its command again.
        self.outputs, self.inputs = map(bytes, connection.sizes)
        #: Set by the first inputs.
        self.began = threading.Event()
        self._ending = threading.Event()
        self._sent = 0
        self._newest: int | None = None
        self._heard = 0.0
        self._wrong_size: int | None = None
        self._expired = False

    def check(self) -> None:
        """Raise if the connection has failed. It then stays failed, whatever comes later."""
        if self._wrong_size is not None:
            raise ProtocolError(
                f"{self._device} sends {self._wrong_size} bytes of inputs, and input_size is "
                f"{len(self.inputs)}. Check it and input_assembly= against the EDS file."
                + cip.input_header_hint(self._wrong_size - len(self.inputs))
            )
        if self.began.is_set() and monotonic() - self._heard > self._watchdog:
            self._expired = True
        if self._expired:
            raise LinkError(
                f"No inputs have come from {self._device} for {self._watchdog:g} s. "
                "Check the cable and that the device is running."
            )

    def stop(self) -> None:
        """End the thread."""
        self._ending.set()
        self.join()

    def run(self) -> None:
        # On Windows, `monotonic` and a socket's waits may move in steps of 15.6 ms. So the pace
        # comes from the finer clock, and a packet that is late by such a step is made up for.
        interval, due = max(self._grant.interval, _SHORTEST_CYCLE), perf_counter()
        with contextlib.suppress(VisionError):  # From `check`, which tells the caller as well.
            while not self._ending.is_set():
                self.check()
                if (now := perf_counter()) >= due:
                    self._send()
                    if now >= due + max(interval, SLICE):  # Too late to make up for.
                        due = now
                    due += interval
                self._receive(min(SLICE, due - now))
            self._send()

    def _send(self) -> None:
        self._sent += 1
        packet = self._connection.output_packet(self._grant.output_id, self._sent, self.outputs)
        with contextlib.suppress(OSError):  # If that lasts, the device ceases, and `check` says so.
            self._udp.sendto(packet, (self._host, self._grant.port))

    def _receive(self, wait: float) -> None:
        try:
            self._udp.settimeout(max(wait, 0.0))
            datagram, (host, _) = self._udp.recvfrom(2048)
        except OSError:  # The wait is over, or Windows reports a packet that nobody took.
            return
        packet = cip.input_packet(datagram, self._grant.input_id)
        if host != self._host or packet is None:
            return
        number, inputs = packet
        if self._newest is not None and not 0 < (number - self._newest) % 2**32 < 2**31:
            return  # It was repeated or overtaken on the way.
        self.check()
        if len(inputs) == len(self.inputs):
            self._newest, self._heard, self.inputs = number, monotonic(), inputs
        else:
            self._wrong_size = len(inputs)
        self.began.set()


def _ipv4(text: str) -> str:
    try:
        return str(ipaddress.IPv4Address(arguments.text("local_address", text, encoding="ascii")))
    except ValueError:
        raise ValueError(f"local_address must be an IPv4 address, not {text!r}") from None


def _bind(host: str, port: int) -> socket.socket:
    try:
        with contextlib.ExitStack() as undo:
            udp = undo.enter_context(forks.watch(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)))
            udp.bind((host, port))
            undo.pop_all()
    except OSError as error:
        advice = descriptor_shortage(error) or (
            "Check that the address is this machine's. If another scanner has the port, give "
            "local_udp_port=0."
        )
        raise LinkError(
            f"Cannot receive inputs on {host}:{port}: {error.strerror}. {advice}"
        ) from error
    return udp
