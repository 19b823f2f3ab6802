"""Each simulator gets a port of its own, and gets it back after a restart."""

import socket
from types import SimpleNamespace

import pytest

from visionclient.sim import MechMindSim, server

HOST = "127.0.0.1"


def test_its_port_is_none_that_the_system_gives_to_a_new_connection(mechmind_sim):
    assert mechmind_sim.port < 32768  # Linux hands out the ports from there on, others higher ones.


def test_it_waits_for_a_port_that_is_freed_late(monkeypatch):
    with MechMindSim() as sim:
        sim.stop()
        with socket.create_server((sim.host, sim.port)) as holder:
            clock = SimpleNamespace(monotonic=lambda: 0.0, sleep=lambda _: holder.close())
            monkeypatch.setattr(server, "time", clock)
            sim.start()
        with sim.client() as mm:
            assert mm.status().ready


def test_neighbouring_processes_never_pick_the_same_port(monkeypatch):
    picked = []
    for worker in range(8):
        monkeypatch.setattr(server, "os", SimpleNamespace(getpid=lambda n=worker: 5000 + 3 * n))
        picked += [server.free_port(HOST) for _ in range(100)]
    assert len(set(picked)) == 800


def test_a_port_is_given_again_while_its_last_connection_lingers(monkeypatch):
    port = server.free_port(HOST)
    with socket.create_server((HOST, port)) as listener, socket.create_connection((HOST, port)):
        listener.accept()[0].close()  # The end that closes first lingers for a minute.
    monkeypatch.setattr(server, "_CLIENT_PORTS", range(port, port + 1))
    monkeypatch.setattr(server, "_share", lambda ports: ports)
    assert server.free_port(HOST) == port


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7_server"])
def test_simulators_never_share_a_port_though_the_share_is_used_up(monkeypatch, wire):
    share = server._share
    monkeypatch.setattr(server, "_share", lambda ports: share(ports)[:2])
    sims = [MechMindSim(wire) for _ in range(4)]
    for sim in sims:
        sim.start().stop()  # Each may start again, and then needs its port.
    assert len({sim.port for sim in sims}) == 4
