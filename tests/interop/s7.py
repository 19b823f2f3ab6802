"""Both S7 roles against the Snap7 C library, whose client plays a small vision system.

Run it with `bash .ci/s7`, which installs the library and passes its folder. The library runs in a
second process, since it has the import name of the release that our client uses.
"""

import contextlib
import ctypes
import select
import struct
import subprocess
import sys
import time

HOST, DB = "127.0.0.1", 10
POSE = (100.5, -200.25, 300.0, 10.0, 20.0, 30.0)
TRIGGER, ACKNOWLEDGE, HEARTBEAT = 0, 194, 198
STATUS, FLAG, POINTS, POSES, LABELS, SPEEDS = 200, 202, 204, 208, 1168, 1248
SPARE = 1500  # A byte that no field uses.


def check(what, found, expected):
    if found != expected:
        raise SystemExit(f"FAILED: {what}: {found!r}, not {expected!r}")
    print(f"ok: {what}", file=sys.stderr)


def transfer(client, action, *values):
    """Read or write each (type, address, bytes) in one request. A bit's address counts bits."""
    from snap7.type import Area, S7DataItem, WordLen

    buffers = [ctypes.create_string_buffer(data, len(data)) for *_, data in values]
    items = (S7DataItem * len(values))()
    for item, (kind, start, data), buffer in zip(items, values, buffers, strict=True):
        item.Area, item.DBNumber, item.Start, item.WordLen = Area.DB, DB, start, WordLen[kind]
        item.Amount = len(data) // {"Int": 2, "Real": 4}.get(kind, 1)
        item.pData = ctypes.cast(buffer, ctypes.POINTER(ctypes.c_uint8))
    call = getattr(client._lib, f"Cli_{action}MultiVars")
    code = call(client._s7_client, ctypes.byref(items), len(items))
    results = [code, *(item.Result for item in items)]
    assert not any(results), (results, values)
    return [buffer.raw for buffer in buffers]


def answer(client):
    """Answer 101, 102 or 901, if the trigger is up. All of an answer is one request."""
    trigger, command = struct.unpack(">?xh", client.db_read(DB, TRIGGER, 4))
    acknowledged = transfer(client, "Read", ("Bit", ACKNOWLEDGE * 8, b"\0")) == [b"\1"]
    if trigger == acknowledged:
        return
    values = [("Bit", ACKNOWLEDGE * 8, bytes([trigger]))]
    if trigger:
        values += [("Int", STATUS, struct.pack(">h", {101: 1102, 102: 1100, 901: 1101}[command]))]
    if trigger and command == 102:
        values += [
            ("Bit", FLAG * 8, b"\1"),
            ("Int", POINTS, struct.pack(">hh", 1, 0)),
            ("Int", LABELS, struct.pack(">h", 7)),
            ("Int", SPEEDS, struct.pack(">h", 0)),
            # The C server refuses the items that its own client sends after a REAL.
            ("Real", POSES, struct.pack(">6f", *POSE)),
        ]
    transfer(client, "Write", *values)


def peer(role, port):
    import snap7
    from snap7.type import SrvArea

    check("the peer is the C library", snap7.__version__, "2.1.0")
    if role == "s7":
        server, block = snap7.Server(log=False), (ctypes.c_uint8 * 1536)()
        server.register_area(SrvArea.DB, DB, block)
        server.start_to(HOST, port)
    client, panel = snap7.Client(), snap7.Client()
    for each in (client, panel):
        each.connect(HOST, 0, 0, port)
    check(f"{role}: the CPU's state", client.get_cpu_state(), "S7CpuStatusRun")
    bits = [("Bit", SPARE * 8 + bit, bytes([value])) for bit, value in ((1, 1), (7, 0))]
    transfer(panel, "Write", ("Byte", SPARE, b"\xf0\x01\x02"), *bits)
    check(f"{role}: bytes and bits in one write", client.db_read(DB, SPARE, 3), b"\x72\x01\x02")
    found = transfer(client, "Read", *bits, ("Byte", SPARE, bytes(3)), ("Int", SPARE, bytes(2)))
    check(f"{role}: and in one read", found, [b"\1", b"\0", b"\x72\x01\x02", b"\x72\x01"])
    print("ready", flush=True)
    while not select.select([sys.stdin], [], [], 0.002)[0]:
        answer(client)
        beat = int(time.monotonic() * 10) % 2
        transfer(client, "Write", ("Bit", HEARTBEAT * 8, bytes([beat])))
        panel.db_write(DB, SPARE, bytearray(1))  # A second writer.


@contextlib.contextmanager
def running_peer(folder, role, port):
    command = [sys.executable, __file__, folder, role, str(port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            check(f"{role}: the peer has started", process.stdout.readline(), b"ready\n")
            yield
            process.stdin.close()
            check(f"{role}: the peer ended cleanly", process.wait(10), 0)
        finally:
            process.kill()


def main(folder):
    from visionclient import MechMind, Retry
    from visionclient.sim.server import free_port

    def locate(what, mm):
        found = [(tuple(t.pose), t.label) for _ in range(5) for t in mm.vision(1).locate(count=1)]
        check(f"{what}: locate, beside a second writer", found, [(POSE, 7)] * 5)

    port, once = free_port(HOST), Retry(attempts=1)
    with (
        MechMind.s7_server(HOST, port, retry=once, version="2.2") as mm,
        running_peer(folder, "s7_server", port),
    ):
        locate("s7_server", mm)
    port = free_port(HOST)
    with running_peer(folder, "s7", port):
        for options in (
            {},
            {"connection_type": "basic"},
            {"local_tsap": 0x1000, "remote_tsap": 0x0200},
        ):
            with MechMind.s7(HOST, port, retry=once, **{"version": "2.2"} | options) as mm:
                locate(f"s7 with {options}", mm)


if __name__ == "__main__":
    if sys.argv[2:]:
        sys.path.insert(0, sys.argv[1])
        peer(sys.argv[2], int(sys.argv[3]))
    else:
        main(sys.argv[1])
