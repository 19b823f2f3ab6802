"""Getting this part's result, and never an earlier one or a line that belongs to another reply."""

import asyncio
import pickle
import threading
from datetime import datetime

import pytest

import visionclient as vc
from tests.insight.scripts import CATCH_UP, INFO, LOGIN, ONCE, ask, scripted
from tests.peers import CLOSE, trickle
from visionclient import aio
from visionclient.insight import CameraInfo


def test_inspect_in_literal_bytes():
    reads = ask(b"GVC007", b"1", b"20.000"), ask(b"GVJob.Pass", b"1", b""), *CATCH_UP
    before = datetime.now().astimezone()
    with scripted(ask(b"SW8"), *reads, *reads) as camera:
        result = camera.inspect("C7", "Job.Pass")
    assert before <= result.time <= datetime.now().astimezone()
    assert result == {"C7": "20.000", "Job.Pass": ""} and result.image is None
    assert result.to_records() == [result] and "20.000" in result._repr_html_()


def test_inspect_does_not_go_on_across_a_restart():
    with scripted(ask(b"SW8"), (b"GVC007\r\n", CLOSE)) as camera:
        with pytest.raises(vc.LinkError) as caught:
            camera.inspect("C7")
    assert caught.value.outcome_unknown


def test_inspect_gives_each_parts_own_values_and_picture(sim, camera):
    sim.cells["C7"] = 0.0
    sim.queue_results({"C7": 20.0}, {"C7": "#"}, {"C7": ""})
    pictures = []
    for count, text in enumerate(["20.000", "#", ""]):
        sim.fill(count)
        result = camera.inspect("C7", image=True)
        assert result == {"C7": text} and result.image.bmp == sim.image
        pictures.append(pickle.loads(pickle.dumps(result)).image)
    assert len(set(pictures)) == 3


def test_a_failed_cell_leaves_the_others_and_the_picture_on_the_error(sim, camera):
    sim.cells.update({"A1": "#ERR", "A2": 2.0})
    with pytest.raises(vc.DeviceFault, match="GVA001") as caught:
        camera.inspect("A1", "A2", image=True)
    assert caught.value.partial == {"A2": "2.000"} and caught.value.partial.image.width == 101


def test_inspect_notices_another_trigger(sim, camera):
    def another_part(_, data):
        if data.startswith(b"RB"):
            sim.cells["C7"] = 2.0

    sim.cells["C7"], sim.on_traffic = 1.0, another_part
    with pytest.raises(vc.Unsafe, match="triggered again"):
        camera.inspect("C7", image=True)


def test_inspect_never_mixes_the_cells_of_two_parts():
    def reads(*values):
        return [ask(b"GVA00%d" % row, b"1", value) for row, value in enumerate(values)]

    steps = ask(b"SW8"), *reads(b"1.000", b"20.000"), *reads(b"2.000", b"20.000")
    with scripted(*steps) as camera, pytest.raises(vc.Unsafe, match="A0 changed"):
        camera.inspect("A0", "A1")


@pytest.mark.parametrize(
    "run",
    [
        lambda camera: camera.trigger(),
        lambda camera: camera.send_message("lot 7", 8),
        lambda camera: camera.send_message("lot 7", 8, lines=0),
    ],
)
def test_after_a_trigger_a_cell_holds_this_parts_value(sim, camera, run):
    sim.recognition_time, sim.cells["C7"] = 0.05, 1.0
    sim.queue_results({"C7": 2.0})
    run(camera)
    assert camera.get_float("C7") == 2.0


def test_a_message_with_an_event_in_literal_bytes():
    with scripted(ask(b'SM"lot 7"'), ask(b"SW3"), ask(b'SM"lot 7"3')) as camera:
        assert camera.send_message("lot 7", 3, lines=0) == []
        assert camera.send_message("lot 7", 3, wait=False) is None


@pytest.mark.parametrize("call", [lambda c, **o: c.trigger(wait=True, **o), vc.InSight.inspect])
def test_a_triggers_own_timeout(call):
    with scripted((b"SW8\r\n",), timeout=1000) as camera:
        camera.open()
        with pytest.raises(vc.ReplyTimeout):
            call(camera, timeout=0.02)


@pytest.mark.parametrize("value", [b"", b"#", b"nan", b"inf", b"1_0", b"1,5", b"NoPart"])
def test_a_cell_without_a_number_keeps_the_link(value):
    with scripted(ask(b"GVA000", b"1", value), *CATCH_UP, ask(b"GO")) as camera:
        with pytest.raises(vc.ProtocolError, match="where a number belongs"):
            camera.get_float("A0")
        assert camera.online() and camera.peer.connections == 1


def refused(camera):
    with pytest.raises(vc.NotReady):
        camera.trigger(wait=True)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("trailing", [b"", b"0\r\n", b"1\r\n", b"1\r\n7.000\r\n", b"LOT42\r\n"])
@pytest.mark.parametrize(
    ("first", "step"),
    [
        (refused, ask(b"SW8", b"-2")),
        (lambda c: c.send_message("READ", 0, wait=False), ask(b'SM"READ"0')),
    ],
)
def test_a_trailing_line_never_answers_the_next_command(first, step, trailing, late):
    (gi, info), go = CATCH_UP
    steps = [step, (gi, trailing, info)] if late else [(*step, trailing), (gi, info)]
    with scripted(*steps, go, ask(b"GVA000", b"1", b"2.500"), ask(b"GO"), retry=ONCE) as camera:
        first(camera)
        assert (camera.get_float("A0"), camera.online(), camera.peer.connections) == (2.5, True, 1)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("visionclient.insight.wire._QUIET", 0.005)


@pytest.mark.parametrize("refusal", [0, -2])
def test_a_text_on_a_camera_that_refuses_gi(sim, camera, monkeypatch, refusal):
    monkeypatch.setattr("visionclient.insight.wire._QUIET", 0.05)
    sim.refusal_line, sim.cells["Code"], sim.online = None, "LOT42", False
    sim.faults.status(refusal, on="GI")
    assert (camera.get_value("Code"), camera.online()) == ("LOT42", False)


def test_a_stall_after_lines_that_look_like_answers_ends_no_text(impatient):
    (gi, info), go = CATCH_UP
    steps = ask(b"GVA000", b"1", b"a"), (gi, b"0\r\n"), ask(b"GO", b"1", b"1", b"1")
    rest = b"GF\r\n", 0.03, b"z\r\n", info, go[1], b"1\r\nlid.job\r\n"
    with scripted(*steps, rest, ask(b"GO", b"0")) as camera:
        assert (camera.get_value("A0"), camera.online()) == ("a\n0\n1\n1\n1\nz", False)


def without_gi(*text, job=(b"1", b"lid.job")):
    return ask(b"GVA000", b"1", b"a"), ask(b"GI", *text, b"0"), ask(b"GO"), ask(b"GF", *job)


def test_without_gi_a_text_ends_at_the_jobs_name(impatient):
    with scripted(*without_gi(b"b"), ask(b"GO", b"0")) as camera:
        assert (camera.get_value("A0"), camera.online()) == ("a\nb", False)


@pytest.mark.parametrize(
    ("steps", "cause"),
    [(without_gi(job=[b"-2"]), "both GI and GF"), (without_gi(b"-2"), "looks like that refusal")],
)
def test_without_gi_an_end_that_is_not_proved_is_an_error(impatient, steps, cause):
    with scripted(*steps, retry=ONCE) as camera, pytest.raises(vc.ProtocolError, match=cause):
        camera.get_value("A0")


def test_a_command_is_not_sent_while_a_result_line_is_owed():
    never = threading.Event()
    with scripted(ask(b'SM"READ"'), (b"GI\r\n", never), retry=ONCE) as camera:
        camera.send_message("READ")
        with pytest.raises(vc.ReplyTimeout) as caught:
            camera.trigger(wait=True, timeout=0.02)
    assert not caught.value.outcome_unknown


def test_trailing_lines_on_the_simulator(sim, camera):
    sim.message_results["READ"] = ["0"]
    assert camera.send_message("READ", 0) is None and camera.online()
    assert camera.send_message("READ", 0, lines=1) == ["0"]
    with pytest.raises(vc.BadRequest):
        camera.get_value("Missing")
    assert camera.online() and sim.login_attempts == 1


def test_production_outlasts_an_empty_cell_trailing_lines_and_an_image(sim):
    sim.cells["Code"], sim.message_results["READ"] = "", ["LOT42"]
    with sim.client(settle=0, timeout=20) as fw:
        with fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder:
            with pytest.raises(vc.ProtocolError):
                fw.camera.get_float("Code")
            with pytest.raises(vc.BadRequest):
                fw.camera.get_float("Missing")
            fw.camera.send_message("READ")
            with feeder.pick(timeout=20) as pick:
                assert fw.camera.image().bmp == sim.image
            assert fw.camera.image().width == 101
            assert fw.camera.read_file(7) == sim.files["7bolt.job"]
            assert (
                "washer.job" in fw.camera.files()
                and fw.camera.evaluate('GetCellValue("Code")') == ""
            )
            with feeder.pick(timeout=20) as second:
                pass
    assert sim.picked == [pick.poses[0], second.poses[0]] and sim.login_attempts == 1


@pytest.mark.parametrize(
    "lines",
    [
        INFO[::-1],
        (*INFO[:4], b"Model Name: 8502", INFO[4]),
        (*INFO[:4], INFO[4].replace(b"Date of Build", b"Made")),
    ],
)
def test_info_goes_by_its_labels(lines):
    with scripted(ask(b"GI", b"1", *lines[:5]), ask(b"GO", *lines[5:], b"1")) as camera:
        assert camera.info() == CameraInfo(*(line.decode().split(": ")[1] for line in INFO))


def test_info_does_not_guess_a_field_that_is_missing():
    with scripted(ask(b"GI", b"1", b"Model Name: 8502", *INFO[:4]), ask(b"GO")) as camera:
        with pytest.raises(vc.ProtocolError, match="lacks a field"):
            camera.info()


@pytest.mark.parametrize("counts_line_end", [False, True])
@pytest.mark.parametrize(
    ("xml", "value"),
    [
        (b"<Float>20.500</Float>", 20.5),
        (b"<String>a&lt;b 90\xb0</String>", "a<b 90°"),
        (b"<String>7</String>", "7"),
        (b"<String/>", ""),
        (b"<String>a\r\n\r\nb</String>", "a\n\nb"),
        (b'<?xml version="1.0"?>\n<R>\n <Float>1</Float>\n <String>x</String>\n</R>', [1.0, "x"]),
        (b"", []),
    ],
)
def test_evaluate(xml, value, counts_line_end):
    reply = b"1\r\n%d\r\n%s" % (len(xml) + 2 * counts_line_end, xml)
    reply += b"\r\n" * bool(xml or counts_line_end)
    with scripted((b"EV f()\r\n", *trickle(reply, 0.0002, 7)), ask(b"GO", b"0")) as camera:
        result = camera.evaluate("f()")
        assert (result, type(result), camera.online()) == (value, type(value), False)


@pytest.mark.parametrize(
    ("xml", "kind"),
    [
        (b"<Float>#ERR</Float>", vc.DeviceFault),
        (b"<Float>nan</Float>", vc.ProtocolError),
        (b"<Float>1", vc.ProtocolError),
        (b"<Point>1</Point><Float>1</Float>", vc.ProtocolError),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><String>&b;</String>', vc.ProtocolError),
    ],
)
def test_evaluate_gives_no_value_that_it_cannot_read(xml, kind):
    with scripted(ask(b"EV f()", b"1", b"%d" % len(xml), xml), ask(b"GO")) as camera:
        with pytest.raises(kind):
            camera.evaluate("f()")
        assert camera.online()


def test_restart_is_sent_once_and_awaits_the_camera():
    with scripted((b"RT\r\n", CLOSE), (b"", CLOSE), *LOGIN, ask(b"GO"), retry=ONCE) as camera:
        camera.restart()
        assert camera.peer.connections == 3


def test_a_refused_restart():
    with scripted(ask(b"RT", b"-6")) as camera, pytest.raises(vc.NotReady, match="full access"):
        camera.restart()


def test_a_camera_that_does_not_come_back(sim, camera):
    sim.restart_time = 1000
    with pytest.raises(vc.ReplyTimeout, match="of its restart"):
        camera.restart(timeout=0.02)


def test_the_extended_commands_on_the_simulator(sim, camera):
    sim.regions["B2"], sim.cells["x"] = (0, 0, 1, 1, 0, 0), 2.5
    camera.set_region("B2", 1, 2, 3, 4, 5, 6)
    camera.set_address_locked()
    camera.set_live()
    assert (sim.regions["B2"], sim.live) == ((1, 2, 3, 4, 5, 6), True)
    assert camera.evaluate('GetCellValue("x")') == 2.5
    camera.restart()
    assert camera.address_locked() and not sim.live


def test_a_trailing_line_does_not_hide_that_the_camera_has_hung_up(monkeypatch):
    with scripted(ask(b"GVNo", b"-1")) as camera:
        with pytest.raises(vc.BadRequest):
            camera.get_value("No")
        reads = [b"0\r\n"]

        def poll():
            if reads:
                return reads.pop()
            raise vc.LinkError("reset")

        monkeypatch.setattr(camera._wire.link, "poll", poll)
        with pytest.raises(vc.LinkError, match="reset"):  # The session then connects again.
            camera._wire.in_step()


def test_a_subscriber_hears_of_each_workflow_once(sim, camera, tmp_path):
    heard = []
    camera.subscribe(lambda event: event.kind == "workflow" and heard.append(event))
    sim.cells["A1"] = "#ERR"
    results = [camera.inspect(), camera.backup(tmp_path), camera.restore(tmp_path), None]
    with pytest.raises(vc.DeviceFault) as caught:
        camera.inspect("A1")
    assert [event.command for event in heard] == ["inspect", "backup", "restore", "inspect"]
    assert [event.result for event in heard] == results and heard[-1].error is caught.value


def test_a_camera_is_ready_when_it_is_online(sim, camera):
    camera.wait_until_ready()
    sim.online = False
    with pytest.raises(vc.NotReady, match="online"):
        camera.wait_until_ready(timeout=0.2)


def test_offline_and_write_image_in_asyncio(sim):
    async def main():
        async with aio.InSight.telnet(sim.host, sim.port) as camera:
            async with camera.offline():
                await camera.write_image(sim.image, until="C7")
                return sim.online, await camera.get_float("C7")

    sim.queue_results({"C7": 2.5})
    assert asyncio.run(main()) == (False, 2.5) and sim.online
