"""CognexNativePy, a client by another author, transfers files with the simulator."""

import importlib
import importlib.util
import socket
import sys

import pytest

from visionclient.sim import FeedWareSim

PACKAGE = importlib.util.find_spec("CognexNativePy")
DATA = bytes(range(256)) * 3


class Paced(socket.socket):
    """Hands over the next reply in pieces of `sizes` bytes, and changes none of them.

    That client takes each read for one part of a transfer. `sim.transfer_gap` would separate the
    parts by time, and the test would then depend on the machine's speed.
    """

    sizes = ()

    def recv(self, size, *flags):
        if not self.sizes:
            return super().recv(size, *flags)
        size, *self.sizes = self.sizes
        data = b""
        while len(data) < size:
            piece = super().recv(size - len(data))
            assert piece
            data += piece
        return data


def hex_lines(data):
    return 2 * len(data) + 2 * -(-len(data) // 40)


@pytest.fixture
def theirs(monkeypatch):
    """Import its modules one by one: the one for cells needs Python 3.12, and is not used here."""
    monkeypatch.setitem(sys.modules, "CognexNativePy", importlib.util.module_from_spec(PACKAGE))
    return lambda name: importlib.import_module(f"CognexNativePy.{name}")


@pytest.fixture
def camera(theirs):
    with FeedWareSim(image_size=(64, 48)) as sim, Paced() as link:
        link.settimeout(20)
        link.connect((sim.host, sim.port))
        link.sizes = [len(b"Welcome to In-Sight(tm)  8502P Session 0\r\n")]
        assert theirs("utils").receive_data(link)[0].startswith("Welcome")
        theirs("utils").login_to_cognex_system(link, "admin", "")
        theirs("commands.ExecutionAndOnline").ExecutionAndOnline(link).set_online(0)
        yield sim, link


def test_jobs(theirs, camera):
    sim, link = camera
    jobs = theirs("commands.FileAndJob").FileAndJob(link)
    checksum = theirs("utils").calculate_checksum(DATA)
    jobs.write_file("a.job", 1536, DATA, checksum)
    jobs.write_job(86, "Test.job", 1536, DATA, checksum)
    for read, key, name in ((jobs.read_file, "a.job", "a.job"), (jobs.read_job, 86, "86Test.job")):
        link.sizes = [len(f"1\r\n{name}\r\n1536\r\n"), hex_lines(DATA)]
        got = read(key)
        assert (got["size"], got["data"], got["checksum"]) == (1536, DATA, checksum)
    with pytest.raises(Exception, match="checksum"):
        jobs.write_file("b.job", 1536, DATA, "0000")
    jobs.store_file("c.job")
    jobs.store_job(5, "d.job")
    jobs.delete_file("a.job")
    jobs.delete_job(86)
    assert (jobs.get_job(), list(sim.jobs)[3:]) == (5, ["c.job", "5d.job"])


@pytest.mark.parametrize("kind", ["bmp", "image"])
def test_images(theirs, camera, kind):
    sim, link = camera
    images, bmp = theirs("commands.Image").Image(link), FeedWareSim(image_size=(33, 20)).image
    checksum = theirs("utils").calculate_checksum(bmp)
    getattr(images, f"write_{kind}")(2 * len(bmp), bmp, checksum)
    link.sizes = [len(f"1\r\n{2 * len(bmp)}\r\n"), hex_lines(bmp) + len("0000\r\n")]
    got = getattr(images, f"read_{kind}")()
    assert (sim.image, got["data"], got["checksum"]) == (bmp, bmp, checksum)


def test_settings(theirs, camera):
    (sim, link), utils = camera, theirs("utils")
    checksum = utils.calculate_checksum(DATA)
    for line in ("WS", "1536", utils.format_data(DATA), checksum):
        utils.send_command(link, line)
    assert utils.receive_data(link)[0] == "1"
    link.sizes = [len("1\r\n1536\r\n"), hex_lines(DATA)]
    utils.send_command(link, "RS")
    got = utils.receive_data_from_socket(link, "settings")
    assert (sim.settings, got["data"], got["checksum"]) == (DATA, DATA, checksum)
