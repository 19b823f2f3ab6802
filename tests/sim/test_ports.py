"""A simulator that restarts gets its port back."""

import socket
from types import SimpleNamespace

from visionclient.sim import MechMindSim, server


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
        picked += [server.free_port("127.0.0.1") for _ in range(100)]
    assert len(set(picked)) == 800
