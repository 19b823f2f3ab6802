"""A serial line has no connection to drop, so the client has to get it back in step."""

import contextlib

import pytest

from tests.insight.scripts import ONCE, SERIAL_INFO, SERIAL_OPENING, serial_port
from tests.peers import Peer
from visionclient import BadRequest, InSight, NotReady, ProtocolError, ReplyTimeout
from visionclient.sim import FeedWareSim

READ = (b"GVA000\r", b"1\r2.500\r")


@contextlib.contextmanager
def wired(*steps, opening=SERIAL_OPENING, **options):
    steps = *opening, *steps
    with Peer(*steps) as peer, serial_port(peer) as url:
        with InSight.serial(url, retry=ONCE, **options) as camera:
            yield camera
        peer.wait(len(steps))


def test_lines_end_in_cr_with_no_login_and_no_telnet():
    with wired((b"SSA000\xff\r", b"1\r"), (b"GVA000\r", b"1\r\xff\xfb\r")) as camera:
        camera.set_string("A0", "ÿ")
        assert camera.get_value("A0", lines=1) == "ÿû"


def test_lines_may_end_in_cr_lf():
    opening = [[part.replace(b"\r", b"\r\n") for part in step] for step in SERIAL_OPENING]
    with wired((b"SO1\r\n", b"1\r\n"), opening=opening, line_end="\r\n") as camera:
        assert camera.set_online() is None


def behind(left, count=3):
    """The steps that get the line in step, with `left` on it before GI's answer."""
    return (b"GI\r", left + SERIAL_INFO), *[(b"GO\r", b"1\r")] * count


@pytest.mark.parametrize(
    "left", [b"1\r111.000\r", b";Y+020.000;C+030.000;\r", b"1\r0\r", SERIAL_INFO + b"1\r"]
)
def test_what_an_earlier_program_left_on_the_line_is_passed_over(left):
    with wired(READ, opening=behind(left)) as camera:
        assert camera.get_float("A0") == 2.5


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("visionclient.insight.wire._QUIET", 0.01)


def test_gi_is_asked_again_if_it_ran_into_half_a_command(impatient):
    opening = (b"GI\r", b"-1\r"), (b"GO\r" * 3, b"1\r" * 3), *behind(b"", 5)
    with wired(READ, opening=opening) as camera:
        assert camera.get_float("A0") == 2.5


def test_a_camera_that_refuses_gi(impatient):
    opening = [step for n in (3, 5) for step in [(b"GI\r", b"0\r"), (b"GO\r" * n, b"1\r" * n)]]
    with wired((b"GF\r", b"1\rlid.job\r"), READ, opening=opening) as camera:
        assert camera.get_float("A0") == 2.5


def test_a_late_reply_and_a_stall_do_not_let_a_refused_write_succeed(impatient):
    late = (b"GI\r", b"1\r"), (b"GO\r" * 3, 0.05, SERIAL_INFO + b"1\r" * 3)
    with wired((b"SW8\r",), *late, (b"SIA0005\r", b"-2\r")) as camera:
        with pytest.raises(ReplyTimeout):
            camera.trigger(timeout=0.05)
        with pytest.raises(BadRequest):
            camera.set_int("A0", 5)


def test_the_late_answers_of_a_failed_attempt_to_get_in_step_do_not_end_the_next():
    first = (b"GI\r", b"1\r" + SERIAL_INFO[2:]), (b"GO\r" * 3,)
    second = (b"GI\r", b"1\r" * 3, SERIAL_INFO), (b"GO\r" * 5, b"1\r" * 5)
    with wired((b"SW8\r", b"?\r"), *first, *second, (b"GO\r", b"0\r")) as camera:
        with pytest.raises(ProtocolError):
            camera.trigger()
        with pytest.raises(ReplyTimeout):
            camera.trigger(timeout=0.3)
        assert camera.online() is False


def test_the_rest_of_a_garbled_reply_does_not_answer_the_next_call():
    with wired((b"GVA000\r", b"?\r9."), *behind(b"000\r"), READ) as camera:
        with pytest.raises(ProtocolError):
            camera.get_float("A0")
        assert camera.get_float("A0") == 2.5


def test_a_texts_second_line_is_awaited():
    with wired((b"GVA000\r", b"1\rLOT42\r"), *behind(b"EXP2027\r", 1)) as camera:
        assert camera.get_value("A0") == "LOT42\nEXP2027"


def test_a_file_travels_with_the_ports_line_end():
    block = b"a.job\r8\rABCDEF01\r6EA1\r"
    with wired((b"RFa.job\r", b"1\r" + block), (b"GO\r", b"0\r"), (b"WF\r" + block, b"1\r")) as cam:
        cam.write_file("a.job", data := cam.read_file("a.job"))
    assert data == b"\xab\xcd\xef\x01"


def test_no_command_is_sent_on_a_line_that_does_not_answer():
    with Peer((b"GI\r",), (b"GI\r",)) as peer, serial_port(peer) as url:
        with contextlib.closing(InSight.serial(url, timeout=0.1, retry=ONCE)) as camera:
            with pytest.raises(ReplyTimeout):
                camera.trigger(1, wait=False)
            with pytest.raises(ReplyTimeout) as caught:
                camera.trigger(wait=False)
            error = caught.value
        peer.wait(2)
    assert not error.outcome_unknown


def test_the_refusals_of_a_files_lines_do_not_answer_later_commands():
    with FeedWareSim(login=None, line_end="\r") as sim, sim.camera(baudrate=10**6) as camera:
        sim.refuse_early, sim.full_access, sim.online = True, False, False
        with pytest.raises(NotReady, match="full access"):
            camera.write_file("a.job", bytes(4000))
        assert camera.job() == "washer.job"
