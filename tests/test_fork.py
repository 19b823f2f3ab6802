"""A forked child shares nothing with its parent, whatever the link."""

import contextlib
import os
import socket
import threading
import traceback

import pytest

from tests.calls import within
from tests.fieldbus import HOST, EipAdapter, wait_for
from tests.insight.scripts import SERIAL_OPENING
from tests.link.test_ethernet_ip import OPTIONS
from tests.peers import Peer
from visionclient import AlignPlus, InSight, Unsafe
from visionclient._core.journal import Journal
from visionclient.link.listening import ListeningLink
from visionclient.link.serial import SerialLink
from visionclient.mechmind import EtherNetIPIO
from visionclient.sim import MechMindSim
from visionclient.sim.server import free_port
from visionclient.testing import read_trace

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows does not fork"),
    pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning"),
]


@contextlib.contextmanager
def child(program):
    """Run `program` in a forked child, which then lives until the block ends."""
    ours, theirs = socket.socketpair()
    if not (pid := os.fork()):
        try:
            program()
            theirs.sendall(b"ok")
        except BaseException:
            theirs.sendall(traceback.format_exc().encode())
        finally:
            theirs.recv(1)
            os._exit(0)
    try:
        with ours, theirs:
            ours.settimeout(30)
            assert ours.recv(65536).decode() == "ok"
            yield
    finally:
        os.kill(pid, 9)
        os.waitpid(pid, 0)


def refused(client, *calls):
    def program():
        for call in calls * 2:
            with pytest.raises(Unsafe, match="belongs to the parent process"):
                call()
            client.close()

    return program


@pytest.mark.parametrize("wire", ["s7_server", "image"])
def test_a_link_that_cannot_be_opened_twice_stays_the_parents(wire, tmp_path):
    trace = tmp_path / "trace.jsonl"
    with MechMindSim(wire) as sim, sim.client(record=trace) as mm:
        mm.status()
        before = trace.read_bytes()
        with child(refused(mm, mm.status, mm.open)):
            assert trace.read_bytes() == before
            mm.status()
            assert trace.read_text().count('"open"') == before.count(b'"open"')
            mm.close()
            mm.status()  # The child holds no port that the parent needs again.


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "melsec"])
def test_a_client_that_dials_gets_its_own_connection(wire, tmp_path):
    def program():
        assert not mm.to_records()[0]["connected"]
        with mm:
            mm.status()

    with MechMindSim(wire) as sim, sim.client(record=tmp_path / "trace") as mm:
        mm.status()
        with child(program):
            mm.status()
        assert mm.to_records()[0]["connected"]
        runs = read_trace(tmp_path / "trace")
        assert [sum(event.kind == "open" for event in run.events) for run in runs] == [1, 1]


def test_a_turn_that_another_thread_holds_does_not_stop_the_child(mechmind_sim):
    mm, taken, done = mechmind_sim.client(), threading.Event(), threading.Event()

    def hold():
        with mm._session.turn("work"):
            taken.set()
            done.wait()

    threading.Thread(target=hold, daemon=True).start()
    taken.wait()
    with child(refused(mm, mm.status)):
        done.set()


def test_a_closed_client_gets_its_own_connection(mechmind_sim):
    with mechmind_sim.client() as mm:
        mm.status()
    with child(mm.status), mm:
        mm.status()
    assert [command.name for command in mechmind_sim.commands] == ["901"] * 3


def test_each_process_gets_its_own_results(alignplus_client):
    def find(part):
        assert alignplus_client.find_async(5, part, (0, 0, 0)).result().part_id == part

    find("A")
    with alignplus_client._session._conversation.inbox._lock:
        pass  # The thread that reads results has finished its delivery.
    with child(lambda: find("B") or alignplus_client.close()):
        find("C")


def test_alignplus_with_a_port_for_results_stays_the_parents(alignplus_sim):
    with AlignPlus.tcp(HOST, alignplus_sim.port, results_listen=free_port(HOST)) as ap:
        with child(refused(ap, ap.open)):
            assert ap.to_records()[0]["connected"]


def test_a_serial_port_on_the_network_stays_open():
    with Peer(*SERIAL_OPENING, (b"GO\r", b"1\r\n"), (b"GO\r", b"0\r\n")) as peer:
        with InSight.serial(f"socket://{HOST}:{peer.port}") as cam:
            assert cam.online()
            with child(
                refused(cam, cam.online, lambda: cam._session.link._port.close() or cam.open())
            ):
                assert not cam.online()


def test_the_scanner_keeps_its_io_connection():
    with (
        EipAdapter() as adapter,
        contextlib.closing(EtherNetIPIO(HOST, adapter.port, **OPTIONS)) as io,
    ):
        io.open()
        with child(refused(io, io.open, io.read_inputs)):
            adapter.inputs = b"next"
            wait_for(lambda: io.read_inputs() == b"next")
            assert (adapter.opens, adapter.closes) == (1, 0)


def test_a_child_does_not_keep_a_serial_port_locked():
    device, port = os.openpty()
    link = SerialLink(os.ttyname(port), {}, Journal(""))
    with open(device), open(port), contextlib.closing(link):
        link.connect(within(10))
        with child(link.close):
            link.send(b"GO\r", within(10))
            assert os.read(device, 3) == b"GO\r"
            link.close()
            link.connect(within(10))


def test_a_child_neither_ends_nor_keeps_a_listening_port():
    where = HOST, free_port(HOST)
    with contextlib.closing(ListeningLink(*where, Journal(""))) as link:
        link.bind(within(10))
        with child(link.close):
            with socket.create_connection(where):
                link.connect(within(10))
            link.close()
            link.bind(within(10))


def test_a_child_that_leaves_the_blocks_neither_stops_the_feeder_nor_lowers_the_signal(
    feedware_sim, feedware_client
):
    levels = []

    def signal(high):
        levels.append(high)
        feedware_sim.set_pick_signal(high)

    def leave():
        before = list(levels)
        with contextlib.suppress(Unsafe):
            blocks.close()
        feedware_client.close()
        assert levels == before

    with contextlib.ExitStack() as blocks:
        feeder = blocks.enter_context(feedware_client.production("washer.job", pick_signal=signal))
        pick = blocks.enter_context(contextlib.ExitStack())
        pick.enter_context(feeder.pick())
        count = len(feedware_sim.commands)
        with child(leave):
            assert len(feedware_sim.commands) == count
            pick.close()
            with feeder.pick() as found:
                assert found.poses


def test_a_child_records_a_run_of_its_own(mechmind_sim, tmp_path):
    with mechmind_sim.client(record=tmp_path / "trace") as mm:
        mm.status()
    with child(mm.status):
        assert len(read_trace(tmp_path / "trace")) == 2
