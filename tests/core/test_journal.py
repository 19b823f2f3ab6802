import logging

import pytest

from visionclient import InSight
from visionclient._core.journal import Journal
from visionclient.recording.writer import journal_for


def new(**options):
    return Journal("device:1", **options)


def test_last_20_frames_are_kept():
    journal = new()
    assert journal.last_frames() == ()
    for n in range(15):
        journal.sent(b"%d\r" % n)
        journal.received(b"ok\xff\r\n", "results")
    frames = journal.last_frames()
    assert len(frames) == 20
    assert frames[:2] == ("> 5\\r", "< [results] ok\\xff\\r\\n")


def test_reply_that_trickles_is_one_frame_of_limited_length():
    journal = new()
    journal.sent(b"?")
    for piece in [b"x"] * 1000 + [b"\r", b"y"]:
        journal.received(piece)
    journal.received(b"z", "other")
    assert journal.last_frames() == ("> ?", f"< {'x' * 200}...", "< y", "< [other] z")


def test_binary_frames_are_shown_in_words():
    journal = new(binary=True)
    journal.sent(bytes.fromhex("0000006700000001"))
    journal.received(bytes(101))
    assert journal.last_frames() == ("> 00000067 00000001", f"< {' '.join(['0' * 8] * 25)}...")


def test_library_logs_and_configures_no_handler(caplog):
    journal = new()
    with caplog.at_level(logging.DEBUG, "visionclient"):
        journal.note("open", "again", "results")
        journal.sent(b"a")
        journal.received(b"b")
    assert caplog.messages == ["device:1 [results] open again", "device:1 > a", "device:1 < b"]
    assert logging.getLogger("visionclient").handlers == []


@pytest.mark.parametrize(
    ("echo", "shown"),
    [(b"sesame\r\nOK", "***\\r\\nOK"), (b"> sesam", "> ***"), (b"OK", "OK"), (b"", None)],
)
def test_password_is_in_no_frame_log_or_trace(echo, shown, caplog, tmp_path):
    journal = journal_for(InSight.telnet("device", record=tmp_path / "trace")._settings)
    with caplog.at_level(logging.DEBUG, "visionclient"), journal.hiding(b"sesame"):
        journal.sent(b"", event="secret")
        for at in range(len(echo)):
            journal.received(echo[at : at + 1])
    journal.note("drop")
    journal.close()
    assert journal.last_frames() == ("> (password)", *([f"< {shown}"] if shown else []))
    written = (tmp_path / "trace").read_text()
    assert "drop" in written
    assert "sesam" not in caplog.text + written


def test_empty_password_hides_nothing():
    journal = new()
    with journal.hiding(b""):
        journal.received(b"OK")
    assert journal.last_frames() == ("< OK",)
