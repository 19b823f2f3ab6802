"""Files and images in literal bytes. The checksums are those on which two programs agree."""

import binascii
import contextlib
import io
import struct
import threading
import tracemalloc

import numpy
import PIL.Image
import pytest
from matplotlib import image as matplotlib_image

import visionclient as vc
from tests.calls import within
from tests.insight.scripts import CATCH_UP, LOGIN, ONCE, ask, scripted
from tests.insight.test_arbitrary_replies import Recording
from tests.peers import CLOSE, trickle
from visionclient._values.files import replace_file
from visionclient.insight import CameraImage, blocks
from visionclient.insight.wire import NativeWire
from visionclient.testing import ReplayDevice, ScriptError

DATA, BLOCK = b"\xab\xcd\xef\x01", (b"8", b"ABCDEF01", b"6EA1")
FORTY = b"000102030405060708090A0B0C0D0E0F101112131415161718191A1B1C1D1E1F2021222324252627"
BLOCKS = {
    DATA: BLOCK,
    bytes(range(40)): (b"80", FORTY, b"0AEE"),
    bytes(range(41)): (b"82", FORTY, b"28", b"2787"),
    b"": (b"0", b"0000"),
}
OFFLINE = ask(b"GO", b"0")


def block(data):
    text = data.hex().upper().encode()
    lines = [text[start : start + 80] for start in range(0, len(text), 80)]
    return b"%d" % len(text), *lines, b"%04X" % binascii.crc_hqx(text, 0)


def sent(*lines):
    return b"\r\n".join(lines)


def bmp(width, height, bits, rows, palette=b""):
    start = 54 + len(palette)
    header = struct.pack("<IiiHH16xI4x", 40, width, height, 1, bits, len(palette) // 4)
    return b"BM" + struct.pack("<I4xI", start + len(rows), start) + header + palette + rows


GREY = bmp(3, 2, 8, b"\0\1\0\0" + b"\1\1\0\0", b"\x09\x09\x09\0\xf0\xf0\xf0\0")


@pytest.mark.parametrize("data", [*BLOCKS, bytes(range(42)), bytes(80)], ids=len)
def test_each_transfer_in_literal_bytes(data):
    lines = BLOCKS.get(data) or block(data)
    request, reply = ask(b"RFa.job", b"1", b"a.job", *lines)
    steps = (
        (request, *trickle(reply, 0.0001, 3)),
        ask(b"RFa.job", b"1", b"a.job", b"%d" % len(data), *lines[1:]),  # The size in bytes.
        ask(b"RJ86", b"1", b"86Test.job", *lines),
        ask(b"RS", b"1", *lines),
        ask(b"RI", b"1", *lines),
        *(OFFLINE, ask(sent(b"WF", b"a.job", *lines))),
        *(OFFLINE, ask(sent(b"WJ86", b"Test.job", *lines))),
        *(OFFLINE, ask(sent(b"WS", *lines))),
    )
    with scripted(*steps, retry=ONCE) as camera:
        assert [*map(camera.read_file, ("a.job", "a.job", 86)), camera.read_settings()] == [
            data
        ] * 4
        assert camera.raw("RI") == [line.decode() for line in lines]
        camera.write_file("a.job", data)
        camera.write_file("Test.job", data, job_id=86)
        camera.write_settings(data)


def test_an_image_there_and_back(tmp_path):
    write = OFFLINE, ask(sent(b"WB", *block(GREY)))
    with scripted(ask(b"RB", b"1", *block(GREY)), *write * 3) as camera:
        image = camera.image()
        image.save(tmp_path / "part.BMP")
        for picture in (image, GREY, tmp_path / "part.BMP"):
            camera.write_image(picture, settle=0)
    assert repr(image) == "<CameraImage 3 x 2, grey>"


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ((b"8", b"ABCDEF01", b"6EA2"), "checksum 6EA1"),
        ((b"8", b"ABCDEF", b"6EA1"), "stated size"),
        ((b"6", b"ABCDEF01", b"6EA1"), "stated size"),
        ((b"160", FORTY, b"0AEE"), "stated size"),
        ((b"8", b"ABCDEFXY", b"6EA1"), "hex digits"),
        ((b"3", b"ABC", b"0000"), "hex digits"),
        ((b"-8",), "limit"),
        ((b"536870914",), "limit is 256 MiB"),
        ((b"268435458", FORTY[:-2]), "stated size"),
        ((b"many",), "number"),
    ],
)
def test_a_damaged_image_drops_the_connection(lines, words):
    with scripted(ask(b"RB", b"1", *lines), *LOGIN, ask(b"GO")) as camera:
        with pytest.raises(vc.ProtocolError, match=words):
            camera.image()
        assert camera.online()


@pytest.mark.parametrize(("data", "words"), [(DATA, "not a BMP"), (GREY[:-4], "cut short")])
def test_a_whole_transfer_that_is_no_picture_keeps_the_connection(data, words):
    with scripted(ask(b"RB", b"1", *block(data)), ask(b"GO")) as camera:
        with pytest.raises(vc.ProtocolError, match=words):
            camera.image()
        assert camera.online()


def test_a_read_starts_again_and_a_write_does_not():
    read = (b"RS\r\n", b"1\r\n8\r\nABCD", CLOSE), *LOGIN, ask(b"RS", b"1", *BLOCK)
    with scripted(*read, OFFLINE, (sent(b"WS", *BLOCK, b""), CLOSE)) as camera:
        assert camera.read_settings() == DATA
        with pytest.raises(vc.LinkError) as caught:
            camera.write_settings(DATA)
    assert caught.value.outcome_unknown


def test_nothing_is_written_to_an_online_camera():
    with scripted(ask(b"GO")) as camera, pytest.raises(vc.NotReady, match="offline"):
        camera.write_file("a.job", DATA)


def test_a_refused_write_drops_the_connection():
    with scripted(OFFLINE, ask(sent(b"WS", *BLOCK), b"-3"), *LOGIN, ask(b"GO")) as camera:
        with pytest.raises(vc.DeviceFault, match="checksum"):
            camera.write_settings(DATA)
        assert camera.online()


def test_an_early_refusal_is_reported(sim, camera):
    sim.online = False
    with pytest.raises(vc.NotReady, match="not written"):
        camera.write_file("a?.job", bytes(100_000))
    assert "a?.job" not in camera.files()


def test_a_camera_without_ts_needs_none():
    with scripted(ask(b"TS", b"0"), *CATCH_UP, ask(b"TS", b"-2")) as camera:
        camera.save_settings()
        with pytest.raises(vc.NotReady):
            camera.save_settings()


def test_a_transfer_that_stands_still_ends():
    with scripted(
        (b"RB\r\n", b"1\r\n100000000\r\n" + FORTY + b"\r\n", threading.Event())
    ) as camera:
        camera.open()
        with pytest.raises(vc.ReplyTimeout):
            camera.raw("RB", timeout=0.05)


class Timed(Recording):
    """Each read takes `seconds` on a clock of its own."""

    now = 0.0

    def poll(self, wait=0.0):
        self.now += self.seconds
        return super().poll()


def read_in_pieces(data, kind=Recording):
    reply = sent(b"1", *block(data), b"")
    link = kind(reply[at : at + 50_000] for at in range(0, len(reply), 50_000))
    wire = NativeWire(link, (b"", b""), b"\r\n", "latin-1")
    return link, lambda call: blocks.read_block(wire, wire.request("RB", 0), call).data


@pytest.mark.parametrize(("seconds", "in_time"), [(2, True), (4, False)])
def test_the_deadline_suits_the_size(monkeypatch, seconds, in_time):
    link, read = read_in_pieces(bytes(500_000), Timed)
    link.seconds, call = seconds, within(0)
    call.deadline = 5.0
    for module in ("blocks", "wire"):
        monkeypatch.setattr(f"visionclient.insight.{module}.monotonic", lambda: link.now)
    if in_time:
        assert read(call) == bytes(500_000) and link.now > 40
    else:
        with pytest.raises(vc.ReplyTimeout):
            read(call)


def test_memory_stays_near_the_size_of_the_data():
    _, read = read_in_pieces(bytes(1_000_000))
    tracemalloc.start()
    try:
        assert len(read(within(100))) == 1_000_000
        assert tracemalloc.get_traced_memory()[1] < 3_000_000
    finally:
        tracemalloc.stop()


def test_raw_reads_a_megapixel_image(sim, camera):
    sim.image_size = (1280, 1024)
    camera.trigger(wait=True)
    size, *lines, _ = camera.raw("RB")
    assert bytes.fromhex("".join(lines)) == sim.image and int(size) > 2 * 1280 * 1024


def test_a_job_runs_on_a_saved_picture(sim, camera):
    sim.inspection, sim.online = lambda picture: {"Size": len(picture)}, False
    sim.size_in_bytes = True
    sim.cells["Size"], sim.recognition_time = "#ERR", 0.05
    camera.write_image(GREY, until="Size")
    assert (camera.get_float("Size"), camera.image().bmp) == (len(GREY), GREY)


def test_a_cell_that_does_not_change_is_no_sign_that_the_job_has_run(sim, camera):
    sim.cells["C7"], sim.online = 1.0, False
    with pytest.raises(vc.ReplyTimeout, match="changes with every picture"):
        camera.write_image(GREY, until="C7", timeout=0.02)


def test_a_picture_that_was_cut_short_is_awaited_whatever_the_next_call_watches(sim, camera):
    sim.online, sim.late_results, sim.recognition_time = False, True, 0.2
    sim.cells.update({"N": 0, "M": 0})
    sim.queue_results({"N": 1, "M": 1, "C7": 1.0}, {"N": 2, "M": 2, "C7": 2.0})
    with contextlib.suppress(vc.ReplyTimeout):
        camera.write_image(GREY, until="N", timeout=1e-9)
    camera.write_image(GREY, until="M")
    assert camera.get_float("C7") == 2


@pytest.mark.parametrize("failure", ["refused", "not sent", "job loaded", "cell gone"])
def test_no_picture_is_awaited_that_the_job_will_never_run_on(sim, camera, failure):
    sim.online, sim.cells["Runs"], sim.cells["C7"] = False, 0, 0
    if failure == "refused":
        sim.faults.status(-4, on="WB")
    elif failure == "not sent":
        sim.faults.drop(on="GO")
    with pytest.raises(vc.VisionError):
        camera.write_image(GREY, until="C7", timeout=1e-9)
    if failure == "job loaded":
        camera.load_job("washer.job")
    elif failure == "cell gone":  # Another job has been loaded from another computer.
        sim.faults.status(-1, on="GV")
    sim.inspection = lambda _: {"Runs": 1}
    camera.write_image(GREY, until="Runs")
    assert camera.get_float("Runs") == 1


@pytest.mark.parametrize("new_clients", [False, True])
def test_a_late_run_does_not_pass_for_the_next_pictures(sim, camera, new_clients):
    def fails(cause):
        with sim.camera() if new_clients else camera as client:
            with pytest.raises(vc.ReplyTimeout, match=cause):
                client.write_image(GREY, until="C7", timeout=0.02)
        return sum(command.name == "WB" for command in sim.commands)

    sim.online, sim.cells["C7"] = False, 0
    assert fails("may not have run") == 1
    assert fails("earlier picture") == 1
    sim.cells["C7"] = 1  # The job has run on the first picture at last.
    assert fails("may not have run") == 2


@pytest.mark.parametrize("colour", [False, True])
def test_write_image_takes_the_png_that_save_writes(sim, camera, tmp_path, colour):
    sim.colour = colour
    taken = camera.inspect(image=True).image
    taken.save(tmp_path / "part.png")
    sim.fill(0)
    camera.trigger()
    sim.cells["Runs"], sim.inspection = 0, lambda _: {"Runs": 1}
    with camera.offline():
        camera.write_image(tmp_path / "part.png", until="Runs")
    assert numpy.array_equal(camera.image(), taken) and camera.image().colour == colour


def test_pictures_that_a_camera_cannot_take_are_converted_or_refused(tmp_path):
    PIL.Image.new("1", (9, 2), 1).save(tmp_path / "bits.bmp")
    converted = CameraImage.from_file(tmp_path / "bits.bmp")
    assert converted.bmp[28] == 8 and numpy.asarray(converted).tolist() == [[255] * 9] * 2
    PIL.Image.new("I;16", (2, 2), 4000).save(tmp_path / "deep.png")
    with pytest.raises(ValueError, match=r"deep\.png.*8 bits"):
        CameraImage.from_file(tmp_path / "deep.png")
    with pytest.raises(ValueError, match="megapixels"):
        CameraImage(bmp(30_000, 30_000, 24, b""))


RED, BLUE = [255, 0, 0], [0, 0, 255]


@pytest.mark.parametrize(
    ("file", "pixels"),
    [
        (GREY, [[240, 240, 9], [9, 240, 9]]),
        (bmp(1, 2, 24, b"\xff\0\0\0" + b"\0\0\xff\0"), [[RED], [BLUE]]),
        (bmp(1, -2, 24, b"\xff\0\0\0" + b"\0\0\xff\0"), [[BLUE], [RED]]),
        (bmp(2, 1, 32, b"\xff\0\0\0\0\0\xff\0"), [[BLUE, RED]]),
        (bmp(2, 1, 8, b"\1\0\0\0", b"\xff\0\0\0\0\0\xff\0"), [[RED, BLUE]]),
    ],
)
def test_the_pixels_as_an_array_and_as_a_png(file, pixels, tmp_path):
    image = CameraImage(file)
    array = numpy.asarray(image)
    assert (array.tolist(), array.dtype, array.flags.writeable) == (pixels, numpy.uint8, True)
    assert (image.height, image.width, image.colour) == (*array.shape[:2], array.ndim == 3)
    assert numpy.asarray(image, dtype=float).dtype == float
    image.save(tmp_path / "part.png")
    assert (tmp_path / "part.png").read_bytes() == image._repr_png_()
    shown = matplotlib_image.imread(io.BytesIO(image._repr_png_()))
    assert (shown * 255).round().tolist() == pixels


def test_a_picture_that_cannot_be_saved_leaves_nothing(tmp_path):
    (tmp_path / "taken.bmp").mkdir()
    with pytest.raises(OSError, match=r"taken\.bmp"):
        CameraImage(GREY).save(tmp_path / "taken.bmp")
    with pytest.raises(ValueError, match=r"\.png"):
        CameraImage(GREY).save(tmp_path / "part.jpg")
    assert [path.name for path in tmp_path.iterdir()] == ["taken.bmp"]


@pytest.mark.parametrize("whole", [False, True])
def test_a_trace_holds_images_only_if_asked(sim, tmp_path, whole):
    trace, sim.online = tmp_path / "trace.jsonl", False
    with vc.connect(
        f"insight://{sim.host}:{sim.port}?record_transfers={whole}", record=trace
    ) as cam:
        cam.write_image(image := cam.image(), settle=0)
    assert (trace.stat().st_size > len(image.bmp)) == whole
    if whole:
        with ReplayDevice(trace) as device, device.client() as cam:
            cam.write_image(again := cam.image(), settle=0)
        assert again == image
    else:
        with pytest.raises(ScriptError, match="record_transfers"):
            with ReplayDevice(trace) as device, device.client() as cam:
                cam.image()


def test_a_file_that_cannot_be_written_is_named_alone(tmp_path):
    path = tmp_path / "missing" / "part.bmp"
    with pytest.raises(FileNotFoundError) as caught:
        replace_file(path, b"")
    assert str(caught.value).endswith(repr(str(path)))


def test_a_list_of_cells_is_refused_by_name(camera):
    with pytest.raises(TypeError, match="cell must be a str, not list"):
        camera.inspect(["C7", "C8"])
