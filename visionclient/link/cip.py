"""The EtherNet/IP messages of a class 1 scanner, on the packet classes of `ethernetip`.

That package's connection classes are not used: they have fixed ports, wait without a limit, and
take one read for one reply. There is no I/O here. Of a pair, the outputs' value comes first.
"""

from __future__ import annotations

import random
import socket
import struct
from typing import Any, NamedTuple, SupportsBytes

from ..errors import LinkError, ProtocolError

IO_PORT = 2222
HEADER = 24

_REGISTER, _UNREGISTER, _REQUEST = 0x65, 0x66, 0x6F
_UNCONNECTED, _OUTPUT_SOCKET, _INPUT_SOCKET = 0x00B2, 0x8000, 0x8001
_CONNECTION_MANAGER = b"\x02\x20\x06\x24\x01"
_REPLY = 0x80
_SCHEDULED_POINT_TO_POINT = 0x4800
_RUN = b"\x01\x00\x00\x00"
_COUNT = 2  # Bytes of the sequence count, which comes before the data.
_IO_HEADER = 20
_MICROSECONDS = 1_000_000
# This project has no vendor ID. The library's default is Rockwell's, so we send one far above those
# that have been given out.
_VENDOR = 0xFFFF

_ASSEMBLIES = "Check input_assembly=, output_assembly= and config_assembly= against the EDS file."
_SIZES = "Check input_size= and output_size= against the EDS file."
_OWNED = "Stop the PLC or the program that holds it, or wait for its connection to time out."
_RPI = "Check rpi= against the EDS file."
_POINT_TO_POINT = "Set the device to allow a point-to-point (unicast) connection. " + _ASSEMBLIES
_NO_HEADER = "If the device takes no run/idle header, give run_idle_header=False."
_WRONG_SIZE, _WRONG_OUTPUT_SIZE, _WRONG_INPUT_SIZE = 0x0109, 0x0127, 0x0128
#: The connection manager's extended status codes.
_REFUSALS = {
    0x0100: ("the connection is in use", _OWNED),
    0x0106: ("another scanner owns its outputs", _OWNED),
    _WRONG_SIZE: ("a size is wrong", _SIZES),
    0x0111: ("it does not support this packet interval", _RPI),
    0x0112: ("it does not accept this packet interval", _RPI),
    0x0113: ("it has no connection left", _OWNED),
    0x0117: ("an assembly is unknown", _ASSEMBLIES),
    0x0118: ("the configuration assembly is unknown", _ASSEMBLIES),
    0x0123: ("it does not take its outputs point to point", _POINT_TO_POINT),
    0x0124: ("it does not send its inputs point to point", _POINT_TO_POINT),
    0x0126: (
        "it expects configuration data, and this scanner sends none",
        "Give config_assembly= the number of an assembly of size 0, from the EDS file.",
    ),
    _WRONG_OUTPUT_SIZE: ("the size of the outputs is wrong", _SIZES),
    _WRONG_INPUT_SIZE: ("the size of the inputs is wrong", _SIZES),
    0x0129: ("the configuration assembly is unknown", _ASSEMBLIES),
    0x012A: ("the output assembly is unknown", _ASSEMBLIES),
    0x012B: ("the input assembly is unknown", _ASSEMBLIES),
    0x012F: ("an assembly is unknown, or the three do not belong together", _ASSEMBLIES),
    0x0315: ("the connection path is wrong", _ASSEMBLIES),
}
_OTHER_REFUSAL = ("it gives no usual reason", f"{_ASSEMBLIES} Check the sizes too.")


def packets() -> Any:
    """Return the module with the packet classes. Raises ImportError if the extra is missing."""
    try:
        from ethernetip import ethernetip
    except ImportError:
        raise ImportError(
            "EtherNet/IP needs ethernetip: pip install ethernetip, or install "
            "visionclient[ethernet-ip]."
        ) from None
    return ethernetip


class Grant(NamedTuple):
    """What the device allows: the connection IDs, the seconds between outputs, and their port."""

    output_id: int
    input_id: int
    interval: float
    port: int


class IoConnection:
    """The messages of one I/O connection.

    An adapter may give a connection that has timed out back only to the same `originator`.
    """

    def __init__(
        self,
        config: int,
        assemblies: tuple[int, int],
        sizes: tuple[int, int],
        rpi: float,
        originator: int,
        run_idle_header: bool = True,
    ) -> None:
        path = packets().ConnectionPath()
        path.addLogicalSegment(cls=packets().CIP_OBJ_ASSEMBLY, instance=config, padded=True)
        for assembly in assemblies:
            path.addLogicalSegment(connection_point=assembly, padded=True)
        self.sizes, self._rpi = sizes, rpi
        self._header = _RUN if run_idle_header else b""
        # The system's generator: a program that seeds `random` would repeat its last run's IDs.
        bits = random.SystemRandom().getrandbits
        self._input_id = bits(32) | 1
        self._both = {
            "mkpath": _CONNECTION_MANAGER,
            "conn_serial": bits(16),
            "vendor": _VENDOR,
            "orig_serial": originator,
            "plen": path.get_length(),
            "data": path.get(),
        }

    def forward_open(self, session: int, watchdog: float, port: int) -> bytes:
        """Ask for inputs at our UDP `port`. The device waits `watchdog` s or more for outputs."""
        rpi = round(self._rpi * _MICROSECONDS)
        multiplier = 0  # The device waits for 4 packet intervals, doubled so many times.
        while multiplier < 7 and self._rpi * 4 * 2**multiplier < watchdog:
            multiplier += 1
        request = packets().ForwardOpenReq(
            otconnid=0,
            toconnid=self._input_id,
            multiplier=multiplier,
            otrpi=rpi,
            torpi=rpi,
            otparams=_SCHEDULED_POINT_TO_POINT | _COUNT + len(self._header) + self.sizes[0],
            toparams=_SCHEDULED_POINT_TO_POINT | _COUNT + self.sizes[1],
            **self._both,
        )
        where = packets().SocketAddressInfo(
            sin_family=socket.AF_INET, sin_port=port, sin_zero=bytes(8)
        )
        extra = [] if port == IO_PORT else [_item(_INPUT_SOCKET, bytes(where))]
        return _request(session, packets().CI_SRV_FORWARD_OPEN, request, *extra)

    def forward_close(self, session: int) -> bytes:
        """Give the connection back."""
        return _request(
            session, packets().CI_SRV_FORWARD_CLOSE, packets().ForwardCloseReq(**self._both)
        )

    def output_packet(self, connection_id: int, number: int, outputs: bytes) -> bytes:
        """Return the datagram that carries `outputs` in cycle `number`."""
        packet = packets().UdpSendDataPacket(
            conn_id=connection_id,
            seq_num=number % 2**32,
            seq_count=number % 2**16,
            len_conn_data=_COUNT + len(self._header) + len(outputs),
            data=self._header + outputs,
        )
        return bytes(packet)

    def refusal(self, name: str, status: int, extended: tuple[int, ...]) -> LinkError:
        """Return the error for a Forward Open that the device `name` has refused."""
        code = extended[0] if extended else 0
        reason, hint = _REFUSALS.get(code, _OTHER_REFUSAL)
        if code == _WRONG_INPUT_SIZE and extended[1:]:
            expected = extended[1] - _COUNT
            reason += f", and it expects {expected} bytes"
            hint += input_header_hint(expected - self.sizes[1])
        elif code == _WRONG_OUTPUT_SIZE and extended[1:]:
            expected = extended[1] - _COUNT - len(self._header)
            reason += f", and it expects {expected} bytes"
            if self._header and expected == self.sizes[0] - len(_RUN):
                hint += f" {_NO_HEADER}"
            elif not self._header and expected == self.sizes[0] + len(_RUN):
                hint += " If the device takes a run/idle header, give run_idle_header=True."
        elif code in (_WRONG_SIZE, _WRONG_OUTPUT_SIZE) and self._header:
            hint += f" {_NO_HEADER}"
        return LinkError(
            f"{name} refused the I/O connection with status 0x{status:02X}, 0x{code:04X}: "
            f"{reason}. {hint}"
        )


def input_header_hint(surplus: int) -> str:
    """Return more advice, if the device's inputs are longer than expected by a run/idle header."""
    if surplus != len(_RUN):
        return ""
    return " If the inputs have a run/idle header, add 4 to input_size= and to each input's offset."


def register() -> bytes:
    """Ask for a session."""
    return _encapsulate(_REGISTER, 0, bytes(packets().RegisterSessionPacket()))


def unregister(session: int) -> bytes:
    """End a session. It has no reply."""
    return _encapsulate(_UNREGISTER, session, b"")


def reply_size(request: bytes, start: bytes) -> int:
    """Return how long the reply that begins with `start` is, as far as that tells."""
    if not start.startswith(request[:2][: len(start)]):
        raise ProtocolError("The reply is not EtherNet/IP, or answers something else. Check port.")
    return HEADER + (int.from_bytes(start[2:4], "little") if len(start) >= 4 else 0)


def session_of(reply: bytes, name: str) -> int:
    """Return the session that a reply belongs to, or raise if it is a refusal."""
    packet = packets().EncapsulationPacket(reply)
    if packet.status:
        raise LinkError(
            f"{name} refused the EtherNet/IP session with status 0x{packet.status:04X}. "
            "Check how many other scanners and tools are connected to it."
        )
    return int(packet.session)


def grant(reply: bytes, name: str, asked: IoConnection) -> Grant:
    """Read the reply to a Forward Open. Raises `LinkError` for a refusal."""
    session_of(reply, name)
    try:
        items = _items(reply[HEADER + 6 :])
        answer = items[_UNCONNECTED]
        service, _, status, words = struct.unpack_from("4B", answer)
        if service != packets().CI_SRV_FORWARD_OPEN | _REPLY:
            raise ProtocolError(f"{name} answered the Forward Open with service 0x{service:02X}.")
        if status:
            raise asked.refusal(name, status, struct.unpack_from(f"<{words}H", answer, 4))
        granted = packets().ForwardOpenResp(answer[1:])
        where = items.get(_OUTPUT_SOCKET)
        port = where and packets().SocketAddressInfo(where).sin_port
    except (KeyError, struct.error, packets().dpkt.UnpackError):
        raise ProtocolError(f"The reply of {name} to the Forward Open is cut short.") from None
    return Grant(granted.otconnid, granted.toconnid, granted.otapi / _MICROSECONDS, port or IO_PORT)


def input_packet(datagram: bytes, connection_id: int) -> tuple[int, bytes] | None:
    """Return a datagram's number and its inputs, or None unless it is whole and for us."""
    if len(datagram) < _IO_HEADER:
        return None
    packet = packets().UdpRecvDataPacket(datagram)
    found = (packet.type_id_seq_addr, packet.conn_id, packet.type_id_conn_data, packet.length)
    if found != (0x8002, connection_id, 0x00B1, _COUNT + len(packet.data)):
        return None
    return packet.seq_num, packet.data


def _encapsulate(command: int, session: int, data: bytes) -> bytes:
    packet = packets().EncapsulationPacket(
        command=command, length=len(data), session=session, data=data
    )
    return bytes(packet)


def _request(session: int, service: int, request: SupportsBytes, *extra: bytes) -> bytes:
    items = b"".join([_item(_UNCONNECTED, bytes([service]) + bytes(request)), *extra])
    after_null_address = packets().CommandSpecificData(item_count=2 + len(extra), data=items)
    data = packets().SendRRPacket(timeout=0, data=after_null_address)
    return _encapsulate(_REQUEST, session, bytes(data))


def _item(kind: int, data: bytes) -> bytes:
    return bytes(packets().UnconnectedDataItemHdr(type_id=kind, length=len(data), data=data))


def _items(data: bytes) -> dict[int, bytes]:
    (count,) = struct.unpack_from("<H", data)
    rest = data[2:]
    items = {}
    for _ in range(count):
        item = packets().UnconnectedDataItemHdr(rest)
        items[item.type_id] = item.data[: item.length]
        rest = item.data[item.length :]
    return items
