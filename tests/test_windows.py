"""What Windows and macOS do differently, imitated so that it is tested on every system."""

import ast
import contextlib
import errno
import os
import socket
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import visionclient
from tests.calls import within
from tests.fieldbus import HOST, wait_for
from visionclient import LinkError, MechMind, Retry, TraceFile
from visionclient._core import call
from visionclient._values import files as replacing
from visionclient._values.files import replace_file
from visionclient.cli import main
from visionclient.feedware import state_file
from visionclient.link import ethernet_ip, tcp
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim
from visionclient.sim.mechmind import s7
from visionclient.sim.server import Server
from visionclient.testing import read_trace

TICK = 1 / 64  # Seconds between two values of `time.monotonic`, before Python 3.13.


@pytest.fixture
def shutdown_wakes_nobody(monkeypatch):
    monkeypatch.setattr(socket.socket, "shutdown", lambda sock, how: None)


@pytest.fixture
def held(monkeypatch):
    """The paths that another program has open. Windows neither renames nor replaces those."""
    paths, replace = set(), os.replace

    def replace_unless_held(source, target):
        if paths & {Path(source), Path(target)}:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_held)
    monkeypatch.setattr(Path, "replace", replace_unless_held)
    monkeypatch.setattr(replacing, "sys", SimpleNamespace(platform="win32"))
    return paths


def ends(action):
    thread = threading.Thread(target=action, daemon=True)
    thread.start()
    thread.join(20)
    return not thread.is_alive()


@pytest.mark.parametrize("kind", [MechMindSim, AlignPlusSim, FeedWareSim])
def test_a_simulator_stops_while_a_client_is_idle(kind, shutdown_wakes_nobody):
    sim = kind()
    sim.start()
    with socket.create_connection((HOST, sim.port)):
        wait_for(lambda: any(thread.name == "sim-peer" for thread in threading.enumerate()))
        assert ends(sim.stop)


def test_a_simulator_stops_while_a_client_reads_nothing(shutdown_wakes_nobody):
    sending = threading.Event()
    server = Server(lambda peer: peer.send(bytes(32 << 20)), lambda *_: sending.set())
    with socket.create_connection((HOST, server.listen(HOST, 0))) as sock:
        assert sending.wait(20) and sock.recv(1)
        assert ends(server.stop)


def test_the_s7_simulator_stops_while_the_plc_is_silent(monkeypatch):
    shutdown, close, ended = socket.socket.shutdown, socket.socket.close, []

    def close_and_wake(sock):
        ended.append(threading.current_thread().name)
        with contextlib.suppress(OSError):
            shutdown(sock, socket.SHUT_RDWR)
        close(sock)

    with socket.create_server((HOST, 0)) as plc:
        sim = MechMindSim("s7_server", port=plc.getsockname()[1])
        with sim, plc.accept()[0] as connection, monkeypatch.context() as patch:
            assert connection.recv(100)
            patch.setattr(s7, "sys", SimpleNamespace(platform="win32"))
            patch.setattr(socket.socket, "shutdown", lambda sock, how: None)
            patch.setattr(socket.socket, "close", close_and_wake)
            sim.stop()
    assert ended[0] == threading.current_thread().name  # Not snap7, after its timeout.


@pytest.mark.parametrize("wire", ["tcp", "s7_server"])
def test_no_thread_closes_a_socket_amid_the_shutdown_of_another(wire, monkeypatch):
    """The shutdown could reach a new socket with the same number. It also crashes Wine 8."""
    shutdown, stopper, stayed_open = socket.socket.shutdown, threading.current_thread(), []

    def slow_shutdown(sock, how):
        sock.getpeername()  # Raises unless it is a connection.
        shutdown(sock, how)
        if threading.current_thread() is stopper:
            time.sleep(0.1)  # The thread that it woke has time to close the socket, if it may.
            stayed_open.append(sock.fileno() != -1)

    for first in ("simulator", "client"):
        with MechMindSim(wire) as sim, sim.client() as mm, monkeypatch.context() as patch:
            mm.status()
            patch.setattr(socket.socket, "shutdown", slow_shutdown)
            sim.disconnect() if first == "simulator" else mm.close()
            patch.undo()
    assert stayed_open and all(stayed_open)


@pytest.mark.parametrize("viewed", ["trace", "trace.1", "trace.2"])
def test_a_viewer_of_any_trace_file_costs_no_recent_call(viewed, held, mechmind_sim, tmp_path):
    with mechmind_sim.client(record=TraceFile(tmp_path / "trace", max_bytes=1, keep=3)) as mm:
        for _ in range(3):
            mm.viz.stop()
        mm.status()
        held.add(tmp_path / viewed)
        for _ in range(3):
            mm.status()
        held.clear()
        mm.status()
    runs = [run for file in tmp_path.iterdir() for run in read_trace(file)]
    assert [event.data for run in runs for event in run.events].count(b"901\r") == 5
    assert set(os.listdir(tmp_path)) <= {"trace", "trace.1", "trace.2"}


@pytest.mark.parametrize(
    "write", [lambda path: state_file.write(path, True), lambda path: replace_file(path, b"true")]
)
def test_a_file_is_replaced_once_its_reader_lets_go(write, held, monkeypatch, tmp_path):
    (path := tmp_path / "file").write_text("old")
    held.add(path)
    pauses = []
    monkeypatch.setattr(replacing, "sleep", pauses.append)
    with pytest.raises(PermissionError):
        write(path)
    assert path.read_text() == "old" and sum(pauses) == pytest.approx(1)

    monkeypatch.setattr(replacing, "sleep", lambda _: held.clear())
    write(path)
    assert "true" in path.read_text()


@pytest.mark.parametrize(("code", "words"), [(10061, "Connection refused"), (10999, "error 10999")])
def test_a_winsock_code_is_put_into_words(code, words, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect_ex", lambda sock, where: code)
    with pytest.raises(LinkError, match=words):
        MechMind.tcp(HOST, retry=Retry(attempts=1), version="2.2").open()


@pytest.mark.parametrize("coarse_waits", [False, True])
def test_the_scanner_keeps_its_pace_on_a_coarse_clock(coarse_waits, monkeypatch):
    now, sent = 0.0, []

    def receive(wait):
        nonlocal now
        now += TICK if coarse_waits and wait > 0 else max(wait, 1e-5)
        if now >= 1:
            cycles._ending.set()

    monkeypatch.setattr(ethernet_ip, "monotonic", lambda: now // TICK * TICK)
    monkeypatch.setattr(ethernet_ip, "perf_counter", lambda: now)
    device = SimpleNamespace(interval=0.01, sizes=(1, 1))
    cycles = ethernet_ip._Cycles("", "", None, device, device, 10)
    cycles._receive, cycles._send = receive, lambda: sent.append(now)
    cycles.run()
    assert 99 <= len(sent) <= 102


def test_a_short_pause_is_not_stretched_to_the_clocks_next_step(monkeypatch):
    slept = []
    monkeypatch.setattr(call, "sleep", slept.append)
    monkeypatch.setattr(call, "monotonic", lambda: sum(slept) // TICK * TICK)
    within().waiter.pause(0.0005)
    assert slept == [0.0005]


def test_a_closed_pipe_ends_the_command_quietly(monkeypatch, capsys, tmp_path):
    def write(text):
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))

    assert main(["explain", "1011", "--json"]) == 0  # Its imports must see the true platform.
    with open(tmp_path / "out", "w") as file, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", SimpleNamespace(write=write, fileno=file.fileno))
        patch.setattr(sys, "platform", "win32")
        assert main(["explain", "1011", "--json"]) == 1
    assert capsys.readouterr().err == ""


def test_all_our_text_can_be_printed_on_a_cp437_console():
    root, lacking = Path(visionclient.__file__).parent, {}
    for path in set(root.rglob("*.py")) - set(root.glob("display/*.py")):  # Plots have fonts.
        if not (source := path.read_text("utf-8")).isascii():
            for node in ast.walk(ast.parse(source)):
                text = node.value if isinstance(node, ast.Constant) else None
                if isinstance(text, str) and text.encode("cp437", "ignore").decode("cp437") != text:
                    lacking[path.name] = text
    assert lacking == {}


def test_keepalive_has_its_name_on_macos_and_one_refusal_costs_no_other_option(monkeypatch):
    options = []

    class Socket(socket.socket):
        def setsockopt(self, *option):
            options.append(option)
            raise OSError(errno.ENOPROTOOPT, "not here")

    monkeypatch.delattr(socket, "TCP_KEEPIDLE", raising=False)
    monkeypatch.setattr(socket, "TCP_KEEPALIVE", 0x10, raising=False)
    with Socket() as sock:
        tcp.prepare(sock)
    assert (socket.IPPROTO_TCP, 0x10, 15) in options
    assert (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1) in options
