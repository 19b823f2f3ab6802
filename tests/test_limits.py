"""Each limit in docs/file-formats.md, met and passed, and floods within them, under a memory cap.

The cap is for a whole process, so each test runs its cases in one: this file, as a program.
"""

import contextlib
import io
import json
import os
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import tracemalloc
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.fuzz import polled
from tests.insight.scripts import CATCH_UP, SERIAL_OPENING
from visionclient import (
    AlignPlus,
    FeedWare,
    InSight,
    LinkError,
    MechMind,
    Pose,
    ProtocolError,
    ReplyTimeout,
    Retry,
    VisionError,
)
from visionclient.feedware import stream as feeder_stream
from visionclient.mechmind import Adapter

HOST, MIB = "127.0.0.1", 1 << 20
CAP = 64 * MIB  # On top of what the process has at the start.
PATIENT = {"timeout": 50, "retry": Retry(attempts=1)}
SHORT = 0.1  # The deadline that ends a flood.
POSE, HOME = b"1,2,3,4,5,6", (0, 0, 0)
ROBOT = SimpleNamespace(
    flange=lambda: range(1, 7),
    joints=lambda: range(6),
    move=lambda target: None,
    place=lambda point, angle: (1, 2),
    put_back=lambda: None,
)
TELNET = (b"User: ", b"Password: ", b"User Logged In\r\n")


@contextlib.contextmanager
def device(answer, greeting=()):
    """Give a port on which each request gets the pieces of `answer(request)`. None hangs up."""

    def serve(sock):
        with sock, contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for number, prompt in enumerate(greeting):
                if number:
                    sock.recv(4096)
                sock.sendall(prompt)
            while request := sock.recv(4096):
                # Where a reply has no end mark, the client proves its end with this command.
                for piece in [b"901,1101"] if request.startswith(b"901") else answer(request):
                    if piece is None:
                        return
                    sock.sendall(piece)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=serve, args=(listener.accept()[0],), daemon=True).start()

    with socket.create_server((HOST, 0)) as listener:
        accepting = threading.Thread(target=accept, daemon=True)
        accepting.start()
        try:
            yield listener.getsockname()[1]
        finally:  # Or `accept` goes on waiting, and may take the next listener's connections.
            with contextlib.suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            listener.close()
            accepting.join(10)


def endless(piece, start=b""):
    return chain([start], repeat(piece * (16384 // len(piece) + 1)))


def past_the_cap(line):
    """Return lines of half a MiB that add up to more than the cap, and then hang up."""
    return chain(repeat(line.ljust(MIB // 2) + b"\n", 160), [None])


def talk(build, call, answer, greeting=(), timeout=None):
    """Return what `call` gives. `answer` is a function, or the pieces for every request."""
    with device(answer if callable(answer) else lambda _: answer, greeting) as port:
        with build(HOST, port, **PATIENT) as client:
            client._session.timeout = timeout or client._session.timeout  # Connecting is not it.
            return call(client)


def targets(mm):
    return len(mm.vision(1).targets(external_trigger=True))


def custom_targets(mm):
    return mm.vision(1).custom_targets(external_trigger=True)


def locate(mm):
    is_adapter = mm._settings.scheme == "mechmind+adapter"
    return len(mm.vision(1).locate(recipe=1 if is_adapter else None))


def standard(version="2.2", **options):
    return partial(MechMind.tcp, version=version, **options)


def adapter(**choices):
    return partial(MechMind.adapter, protocol=Adapter(length_unit="mm", **choices))


def aligner(host, port, **options):
    return AlignPlus.tcp(host, port, external_finds=True, **options)


def serial(host, port, **options):
    return InSight.serial(f"socket://{host}:{port}", **options)


def get_pose(ap):
    return ap.get_pose(7, "P", HOME).pose.x


def results(pieces, *, token=b"9\r\n", timeout=None):
    """Have `pieces` come on ResultsToPLC, after the command and before or after its token."""
    with socket.create_server((HOST, 0)) as listener:

        def answer(_):
            yield token
            with listener.accept()[0] as sock:
                for piece in filter(None, pieces):
                    sock.sendall(piece)
                yield b"" if token else b"9\r\n"
                sock.recv(1)

        build = partial(aligner, results_port=listener.getsockname()[1])
        return talk(
            build, lambda ap: ap.get_pose_async(7, "P", HOME).result().pose.x, answer, (), timeout
        )


def camera(tasks=(), stream=()):
    """Return a feedWare camera's answers, with these calibration `tasks` and this `stream`."""
    tasks = iter(tasks)

    def answer(request):
        if request.startswith(b"GV"):
            return [b"1\r\n%s\r\n" % (next(tasks) if b"L000" in request else b"1")]
        if request.startswith(b"GI"):
            return [CATCH_UP[0][1]]
        return chain([b"1\r\n"], stream if b"Start" in request else ())

    return answer


def producing(stream, action, timeout=None):
    def call(fw):
        with fw.production("job", pick_signal=lambda high: None) as feeder:
            fw._session.timeout = timeout or fw._session.timeout
            return action(fw, feeder)

    return talk(partial(FeedWare.telnet, settle=0), call, camera(stream=stream), TELNET)


def pick(timeout, _, feeder):
    with feeder.pick(timeout) as found:
        return found.poses[0].x


def line_cases(size):
    """A reply whose line has `size` bytes, or with None never ends."""

    def line(start, end, before=b""):
        if size is None:
            return endless(b" ", before + start)
        return [before, start.ljust(size), end]

    # A camera's number has no blanks, so this one is as long as it is by its leading zeros.
    def number(request):
        if not request.startswith(b"GV"):
            opening = {sent.strip(): reply for sent, reply in SERIAL_OPENING}
            return [opening[name] for name in request.split()]
        return [b"1\r\n", b"1.000".zfill(size), b"\r\n"] if size else endless(b"0", b"1\r\n")

    def value(client):
        return client.get_float("A0")

    page, result = b"102,1100,1,1,0,%s,0,0" % POSE, b",1,9,P,1,2,0,3,0,0"
    task = b"Pick;X+001.000;Y+002.000;C+003.000;"
    for version in ("1.6", "1.7", "2.2"):
        build = partial(MechMind.tcp, version=version)
        yield f"ASCII {version}", partial(talk, build, targets, line(page, b"\r"))
    yield "adapter", partial(talk, adapter(tail="END"), locate, line(b"0," + POSE, b"END"))
    yield "AlignPlus", partial(talk, aligner, get_pose, line(b"GP" + result, b"\r\n"))
    yield "ResultsToPLC", partial(results, line(b"GPA" + result, b"\r\n"))
    yield (
        "Telnet",
        partial(talk, InSight.telnet, value, number, TELNET),
    )
    yield "RS-232", partial(talk, serial, value, number)
    yield "stream", partial(producing, line(task, b"\r\n"), partial(pick, 50))
    if size != MIB:
        yield "login", partial(talk, InSight.telnet, value, line(b"x", b"\r\n"), TELNET[:1])
        lines = endless(b"x" * 65535 + b"\n", b"1\r\n")
        yield "raw", partial(talk, InSight.telnet, lambda cam: cam.raw("XY"), lines, TELNET)
    if size is None:
        words = endless(struct.pack(">f", 1), struct.pack(">4i", 110, 1100, 1, 1))
        build = partial(MechMind.tcp, version="1.7", format="hex")
        yield (
            "HEX",
            partial(talk, build, custom_targets, words),
        )


def pose_cases(count):
    def sizes(page):
        whole, rest = divmod(count, page)
        return [page] * whole + [rest] * bool(rest)

    def pages(write, page):
        last = len(sizes(page)) - 1
        replies = (write(int(number == last), size) for number, size in enumerate(sizes(page)))
        return lambda _: [next(replies)]

    def text(between, end, done, size):
        return (b"102,1100,%d,%d,0" % (done, size) + b",%s,0,0" % POSE * size).replace(
            b",", between
        ) + end

    def binary(done, size):
        return struct.pack(">5i", 102, 1100, done, size, 0) + (floats + bytes(8)) * size

    def in_memory(build, write, page):
        data = b"".join(write(1100, size) for size in sizes(page)) + write(1002, 0)
        with polled.hurried(build(io.BytesIO(data).read)) as mm:
            return locate(mm)

    floats = struct.pack(">6f", 1, 2, 3, 4, 5, 6)
    for page in (count, 100):
        for version, marks in {
            "1.6": (b", ", b""),
            "1.7": (b",", b","),
            "2.2": (b",", b"\r"),
        }.items():
            if page == count or version != "1.6":  # Its pages are joined as the others' are.
                answer = pages(partial(text, *marks), page)
                yield (
                    f"ASCII {version} by {page}",
                    partial(talk, standard(version), targets, answer),
                )
        answer = pages(binary, page)
        yield f"HEX by {page}", partial(talk, standard(format="hex"), targets, answer)
    reply = [b"0,%d" % count, b",%s" % POSE * count, b"\r"]
    yield "adapter", partial(talk, adapter(count=True, tail="\r"), locate, reply)
    build = adapter(count=True, format="hex", trigger=1, types={"count": "int"})
    yield (
        "HEX adapter",
        partial(talk, build, locate, [struct.pack(">hi", 0, count), floats * count]),
    )
    reply = [b"MGP,1,9,P,%d" % count, b",1,1,2,3" * count, b"\r\n"]
    yield "regions", partial(talk, aligner, lambda ap: len(ap.get_poses(7, "P", HOME)), reply)
    for kind in ("ABCD", "s7"):
        build = partial(lambda k, source: polled.register_client(polled.Registers(source), k), kind)
        yield f"registers {kind}", partial(in_memory, build, polled.register_page, 40)
    build = polled.image_client
    yield "image", partial(in_memory, build, polled.image_page, 40)


def calibration_cases(count):
    def led(more, last):
        replies = chain(more, [last])
        return lambda _: [next(replies)]

    def mechmind(mm):
        return len(mm.calibrate(ROBOT, settle=0, min_rotation=0, progress=False))

    def alignplus(ap):
        return len(ap.calibrate_vision_guided(0, move=ROBOT.move, min_rotation=0, progress=False))

    def feedware(fw):
        return len(fw.calibrate(ROBOT, points=[1], progress=False))

    point = b"701,7101,%%d,%s,%s\r" % (POSE, POSE)
    # Its last reply has a pose too, which is no calibration point: the robot goes back there.
    answer = led([point % 0] * count, point % 1)
    yield "Mech-Mind", partial(talk, standard(), lambda mm: mechmind(mm) - 1, answer)
    moves = [b"%s,2,1,2,0,3,0,0\r\n" % key for key in [b"ACB", *[b"AC"] * (count - 1)]]
    yield "AlignPlus", partial(talk, AlignPlus.tcp, alignplus, led(moves, b"AC,1\r\n"))
    tasks = [*(b"Calib1;C%03d" % (n % 360) for n in range(count)), b"CalibZur", b"NoPart"]
    build = partial(FeedWare.telnet, settle=0)
    yield "feedWare", partial(talk, build, feedware, camera(tasks), TELNET)


def flood_cases():
    def flood(build, call, piece, greeting=()):
        return partial(talk, build, call, endless(piece), greeting, SHORT)

    for version, note in {"1.6": b"601, 5", "1.7": b"601,5,", "2.2": b"601,5\r"}.items():
        yield f"notifications {version}", flood(standard(version), targets, note)
    yield "ASCII blanks", flood(standard(), targets, b"\r\n")
    yield "HEX notifications", flood(standard(format="hex"), targets, struct.pack(">2i", 601, 5))
    yield "HEX zeros", flood(standard(format="hex"), targets, b"\0")
    yield "adapter blanks", flood(adapter(), locate, b"\r\n")
    yield "AlignPlus blanks", flood(aligner, get_pose, b"\r\n")
    yield "unknown tokens", partial(results, endless(b"GPA,1,8,P\r\n"), timeout=SHORT)
    yield "no token", partial(results, endless(b"GPA,1,8,P\r\n"), token=b"", timeout=SHORT)
    yield "Telnet blanks", flood(InSight.telnet, InSight.online, b"\r\n", TELNET)
    yield "negotiation", flood(InSight.telnet, InSight.online, b"\xff\xf1", TELNET)
    yield "tasks, no reply", flood(FeedWare.telnet, FeedWare.states, b"NoPart\r\n", TELNET)
    stream = endless(b"NoPart\r\n")
    yield "stream, no reply", partial(producing, stream, lambda fw, _: fw.states(), SHORT)


def hoard_cases():
    """Whatever kept these lines or values would pass the cap."""
    yield "after the password", partial(talk, InSight.telnet, repr, past_the_cap(b"x"), TELNET[:2])
    early = chain(past_the_cap(b"GPA,1,8,P,1"), [b"GPA,1,9,P,1,2,0,3,0,0\r\n"])
    yield "before the token", partial(results, early, token=b"")
    page = struct.pack(">4i6fi", 110, 1100, 0, 10_000, *range(7)) + struct.pack(">f", 1) * 10_000
    build = standard(format="hex")
    yield (
        "custom data",
        partial(talk, build, custom_targets, [page]),
    )
    block = endless(b"0" * 80 + b"\r\n", b"1\r\n%d\r\n" % (512 * MIB + 2))
    yield "file", partial(talk, InSight.telnet, lambda cam: cam.raw("RB"), block, TELNET)
    yield "tokens", partial(talk, aligner, get_pose, endless(b"9\r\n"))


GROUPS = {
    "lines at": partial(line_cases, MIB),
    "lines past": lambda: chain(
        line_cases(MIB + 1), ((f"endless {name}", case) for name, case in line_cases(None))
    ),
    "poses at": partial(pose_cases, 10_000),
    "poses past": partial(pose_cases, 10_001),
    "points at": partial(calibration_cases, 1000),
    "points past": partial(calibration_cases, 1001),
    "floods": flood_cases,
    "hoards": hoard_cases,
}


def main(groups):
    threading.stack_size(MIB // 2)
    os.fsync = lambda descriptor: None  # Each of a feeder's 1,000 points would wait for the disk.
    # A stream here has one line, which must not grow too old on a busy computer.
    feeder_stream._SUSPENDED = feeder_stream._AGE_WITHOUT_PACE = 50
    if any(group.startswith("points") for group in groups):
        Pose(0, 0, 0, 0, 0, 0).to_matrix("ZYX")  # scipy reserves more than the cap as it loads.
    if sys.platform == "linux":  # macOS has the limit, but does not enforce it.
        import resource

        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + CAP, used + CAP))
    else:
        tracemalloc.start()
    print(json.dumps([outcomes_of(group) for group in groups]))
    assert tracemalloc.get_traced_memory()[1] < CAP


def outcomes_of(group):
    outcomes = {}
    for name, case in GROUPS[group]():
        try:
            outcomes[name] = case()
        except (VisionError, MemoryError) as error:
            kinds = (ReplyTimeout, LinkError, ProtocolError, type(error))
            kind = next(kind for kind in kinds if isinstance(error, kind))
            outcomes[name] = f"{kind.__name__}: {getattr(error, 'message', '')}"
    return outcomes


def capped(*groups):
    # Each further arena of glibc's would reserve as much address space as the cap.
    done = subprocess.run(
        [sys.executable, "-m", "tests.test_limits", *groups],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"MALLOC_ARENA_MAX": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "MemoryError" not in done.stderr, done.stderr
    outcomes = json.loads(done.stdout)
    assert all(outcomes)
    return outcomes


def unlike(outcomes, start, part=""):
    return {
        name: value
        for name, value in outcomes.items()
        if not (str(value).startswith(start) and part in value)
    }


@pytest.mark.parametrize(
    ("what", "value", "limit"),
    [("lines", 1, "1 MiB"), ("poses", 10_000, "10,000"), ("points", 1000, "1,000")],
)
def test_input_at_a_limit_is_read_and_past_it_is_refused(what, value, limit):
    at, past = capped(f"{what} at", f"{what} past")
    assert at == dict.fromkeys(at, value)
    assert unlike(past, "ProtocolError", limit) == {}


def test_a_flood_within_the_limits_ends_at_the_deadline():
    (outcomes,) = capped("floods")
    assert unlike(outcomes, "ReplyTimeout") == {}


def test_nothing_hoards_what_a_flood_brings():
    (outcomes,) = capped("hoards")
    assert outcomes["after the password"].startswith(("LinkError", "ReplyTimeout"))
    assert outcomes["before the token"] == 1
    assert "1,000,000 custom values" in outcomes["custom data"]
    assert "256 MiB" in outcomes["file"]
    assert outcomes["tokens"].startswith("ProtocolError")


if __name__ == "__main__":
    # Run by hand, the scripted camera would otherwise leave a record among those of real ones.
    with tempfile.TemporaryDirectory() as folder:
        os.environ["VISIONCLIENT_STATE_DIR"] = folder
        main(sys.argv[1:])
