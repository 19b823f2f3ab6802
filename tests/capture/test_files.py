"""File formats, link types and faults of the network or the capture; limits; the output."""

import gzip
import json
import shutil
import subprocess
import sys
import tracemalloc

import pytest
from rich.console import Console

from tests.capture.files import LINKS, START, Flow, pcap, pcapng
from visionclient.capture import decode
from visionclient.capture.packets import CaptureFile
from visionclient.cli import main

FETCH = b"102,1\r"


def page(x):
    return b"102,1100,1,1,0,%d,2,3,4,5,6,0,10\r" % x


def cycles(count=3, size=1460, **options):
    flow = Flow(**options)
    for x in range(1, count + 1):
        flow.talk(FETCH, page(x), size=size)
    return flow.close()


def found(conversation):
    assert conversation.findings == ()
    return [pose.x for message in conversation for pose in message.poses]


def disordered():
    """Every packet comes twice, and two pieces of a reply have changed places."""
    packets = cycles(size=12).packets
    packets[5], packets[6] = packets[6], packets[5]
    return [packet for packet in packets for _ in range(2)]


FILES = {
    **{link: pcap(cycles().packets, link) for link in LINKS},
    "big-endian": pcap(cycles().packets, order=">"),
    "pcapng with two link types": pcapng(cycles().packets, ("vlan", "cooked")),
    "gzip": gzip.compress(pcapng(cycles().packets)),
    "ipv6": pcap(cycles(hosts=("2001:db8::5", "2001:db8::20")).packets, "raw"),
    "byte by byte": pcap(cycles(size=1).packets),
    "retransmissions": pcap(disordered()),
    "no handshake": pcap(cycles(opened=False).packets),
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_gives_the_same_poses(saved, name):
    capture = decode(saved(FILES[name]))
    assert (found(*capture), len(capture[0]), capture.notes) == ([1, 2, 3], 3, ())
    assert capture.started.timestamp() == pytest.approx(START, abs=0.02, rel=0)


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_reads_the_same_bytes(saved):
    path = saved(pcapng(disordered(), tuple(LINKS)))
    command = ["tshark", "-n", "-q", "-r", str(path), "-z", "follow,tcp,raw,0"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = lines[[line[:7] for line in lines].index("Node 1:") + 1 : -1]
    theirs = [bytes.fromhex("".join(r for r in rows if (r[0] == "\t") == side)) for side in (0, 1)]
    with open(path, "rb") as file:
        segments = list(CaptureFile(file).segments())
    ours = [b"".join(s.data for s in segments if s.source[1] == port) for port in (61000, 50000)]
    assert ours == theirs == [FETCH * 3, page(1) + page(2) + page(3)]


def test_a_capture_may_start_or_end_at_any_packet(saved):
    packets = cycles(4, size=4).packets
    for cut in range(3, 13):
        assert found(*decode(saved(packets[cut:]))) == [1, 2, 3, 4][cut > 3 :]
        assert found(*decode(saved(packets[:-cut]))) == [1, 2, 3]


def test_a_lost_packet_costs_one_exchange_and_is_no_finding(saved):
    for size, each in ((1460, 2), (4, 10)):
        packets = cycles(4, size=size).packets
        for lost in range(3 + each, 3 + 2 * each):
            capture = decode(saved(packets[:lost] + packets[lost + 1 :]))
            assert found(*capture) == [1, 3, 4]
            assert capture[0].settings["version"] == "1.8 to 2.2"
            assert "has gaps (1)" in capture.notes[0]


def test_a_short_snapshot_length_gives_no_pose_and_says_why(saved):
    capture = decode(saved(pcap(cycles().packets, snap=84)))
    assert found(*capture) == [] and "snapshot length" in capture.notes[0]


def test_a_file_that_is_cut_short_is_read_as_far_as_it_goes(saved):
    capture = decode(saved(FILES["ethernet"][:-170]))
    assert found(*capture) == [1, 2] and "cut short" in capture.notes[0]


@pytest.mark.parametrize("data", [b"", b"No.,Time,Source\n1,0.0,a\n", b"\x1f\x8b no gzip"])
def test_another_kind_of_file_is_refused(saved, data):
    with pytest.raises(ValueError, match="no pcap or pcapng"):
        decode(saved(data))


def test_the_missing_extra_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pktcap", None)
    with pytest.raises(ImportError, match=r"visionclient\[capture\]"):
        decode(saved(cycles()))


def test_a_robot_that_connects_for_each_command_has_one_conversation(talk):
    packets = []
    for x in range(1, 4):
        Flow(packets=packets, own=61000 + x).talk(FETCH, page(x)).close()
    assert found(talk(packets)) == [1, 2, 3]


def test_other_traffic_is_named_and_never_shown(saved, capsys):
    ftp = (
        Flow(21)
        .answer(b"220 Welcome to In-Sight(R) 5603\r\n")
        .talk(b"PASS Tr0ub4dor\r\n", b"230 User logged in.\r\n")
    )
    assert main(["decode", str(saved(ftp))]) == 1
    out, err = capsys.readouterr()
    assert "192.0.2.20:21" in out and "both directions" not in err and "Tr0ub4dor" not in out


def test_the_limit_keeps_the_counts_and_a_rare_finding(talk):
    flow = Flow().talk(*[b"102,1\r\n", page(1)] * 5, FETCH, b"102,1100,1\r")
    conversation = talk(flow, limit=2)
    assert (len(conversation), conversation.total, conversation.total_findings) == (2, 6, 6)
    assert ["refuse" in message.finding for message in conversation.findings] == [
        False,
        False,
        True,
    ]
    assert len(talk(flow, limit=None).findings) == 6


def test_memory_does_not_grow_with_the_file(saved):
    def peak(count):
        flow = cycles(count)
        Flow(80, flow.packets).answer(bytes(range(256)) * 10 * count)
        path = saved(flow)
        tracemalloc.start()
        try:
            assert decode(path, limit=5)[0].total == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(300) < peak(30) + 150_000  # The larger file has 900,000 bytes.


def test_the_results_show_as_tables(saved):
    capture = decode(saved(cycles()))
    assert "mechmind+tcp://192.0.2.20:50000" in capture._repr_html_()
    assert [record["x"] for record in capture[0].to_records()] == [1, 2, 3]
    with (console := Console(width=200)).capture() as shown:
        console.print(capture[0])
    assert "the targets were sent" in shown.get() and "(3, 2, 3, 4, 5, 6)" in shown.get()


def test_the_command(saved, capsys):
    path = str(saved(Flow().talk(*[b"102,1\r\n", page(1)] * 2, FETCH, b"102,\x1b[2J\r")))
    assert main(["decode", path]) == 0
    out = capsys.readouterr().out
    assert "     0.010      10.0  102,1  -> 1100: the targets were sent" in out
    assert '"mechmind+tcp://192.0.2.20:50000?format=ascii"\n  Add the exact version' in out
    assert "At 0.010 s, and 1 more time\n" in out and "\x1b" not in out
    assert main(["decode", path, "--json"]) == 0
    (conversation,) = json.loads(capsys.readouterr().out)["conversations"]
    assert conversation["messages"][0]["poses"] == [dict(zip("xyzabc", range(1, 7), strict=True))]
    assert len(conversation["findings"]) == 3
