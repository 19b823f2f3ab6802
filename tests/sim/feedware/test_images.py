"""The simulator's images, read by a BMP reader that is not ours, and the feeder's light."""

import io

import pytest
from matplotlib.image import imread

from tests.sim.feedware.test_files import block, read_block
from tests.sim.feedware.test_native_mode import NEVER, logged_in
from visionclient.sim import FeedWareSim

SMALL = {"image_size": (121, 90)}


def fetch(wire, command=b"RB"):
    wire.do(command)
    return read_block(wire)


def pixels(bmp):
    return imread(io.BytesIO(bmp), format="bmp")


def at(sim, picture, x, y):
    column, row = sim.to_pixels(x, y)
    return picture[round(row), round(column)].tolist()


def feeder(wire, text):
    wire.do(b"SSE000" + text, b"SE7")
    assert (wire.change(b"M016", b"1.000"), wire.change(b"M016", b"0.000")) == (b"0.000", b"1.000")


def test_the_default_image_has_the_size_of_a_real_cameras():
    with logged_in() as (sim, wire):
        bmp = fetch(wire)
        assert (len(bmp), pixels(bmp).shape) == (308_278, (480, 640))
        assert fetch(wire, b"RI") == sim.image == bmp
        assert sim.to_pixels(80, 90) == pytest.approx((-0.5, -0.5))
        assert sim.to_pixels(320, -90) == pytest.approx((639.5, 479.5))


@pytest.mark.parametrize(
    ("size", "colour", "part", "light"),
    [((2448, 2048), False, 60, 230), ((801, 333), True, [150, 110, 30], [225, 235, 250])],
)
def test_parts_are_drawn_where_they_lie_with_a_hole_at_their_angle(size, colour, part, light):
    sim = FeedWareSim(image_size=size, colour=colour)
    sim.parts = [(120, 60, 90), (80, 90, 0), (-900, 0, 0), (900, 0, 0), (200, -900, 0)]
    picture = pixels(sim.image)
    assert picture.shape[:2] == size[::-1]
    assert [at(sim, picture, 120, y) for y in (60, 57.6)] == [part, part]
    assert [at(sim, picture, 120, y) for y in (62.4, 65, -60)] == [light] * 3


def test_the_image_is_the_last_triggers_unless_it_is_live():
    with logged_in(**SMALL, jobs={"a.job": "plain"}) as (sim, wire):
        first = fetch(wire)
        sim.fill(3)
        assert fetch(wire) == first
        wire.do(b"SW8")
        second = fetch(wire)
        sim.fill(3)
        sim.recognition_time = 0
        sim.trigger()
        third = fetch(wire)
        sim.fill(3)
        sim.recognition_time = NEVER
        wire.do(b"SE8")
        assert fetch(wire) == third
        wire.do(b"Put Live 1")
        assert len({first, second, third, fetch(wire)}) == 4


def test_during_production_task_lines_land_inside_the_image_that_shows_the_pick():
    with logged_in(**SMALL, stream_period=NEVER) as (sim, wire):
        sim.parts = [(250, -30, 0)]
        wire.do(b"SIT0120", b"SW8", b'SM"Start"0', b"RB")
        task = b"Pick;X+250.000;Y-030.000;C+000.000;"
        lines = [wire.line() for _ in block(sim.image).split() + [task] * 3]
        assert [i for i, line in enumerate(lines) if line == task] == [0, 3, len(lines) - 2]
        assert [line for line in lines if line != task] == block(sim.image).split()
        assert at(sim, pixels(sim.image), 249, -30) == 60


@pytest.mark.parametrize("command", [b"WI", b"WB"])
def test_the_job_runs_on_a_picture_that_was_sent(command):
    with logged_in(**SMALL) as (sim, wire):
        sim.inspection = lambda bmp: {"Area": int((pixels(bmp) < 100).sum())}
        wire.do(b"SW8")
        saved, area = fetch(wire), wire.get(b"Area")
        sim.parts = []
        wire.do(b"SW8", b"SO0")
        assert wire.get(b"Area") == b"0.000" != area
        for broken in (saved[:-1], b"XX" + saved[2:], b"BM"):
            wire.ask(command + b"\r\n" + block(broken), b"-2")
        wire.do(command + b"\r\n" + block(saved))
        assert (wire.get(b"Area"), fetch(wire)) == (area, saved)
        sim.late_results, sim.recognition_time = True, NEVER
        sim.queue_results({"Area": 1})
        wire.do(command + b"\r\n" + block(saved))
        assert wire.get(b"Area") == area


def test_the_feeders_turns_and_backlight():
    with logged_in(**SMALL, feeder_time=0) as (sim, wire):
        feeder(wire, b"ab[1]=10 x=1")
        wire.do(b"SSE000ab[2]=4", b"SE7", b"SIT0120")
        assert sim.turns == {"forward": 10, "back": 4}
        feeder(wire, b"ab[27]=2 x=27")
        assert (wire.get(b"L000"), pixels(fetch(wire)).max()) == (b"NoPart", 10)
        feeder(wire, b"ab[27]=3 x=27")
        assert wire.get(b"L000").startswith(b"Pick;")
        assert (sim.backlight, sim.objections) == (True, [])
        wrong = ["ab[1]=0 x=1", "ab[2]=11 x=2", "ab[27]=1 x=27", "x=1 ab[1]=2", "ab[1]=2x=1"]
        for text in wrong:
            wire.do(b"SSE000" + text.encode(), b"SE7")
        assert sim.objections == [f"The feeder does not understand {text!r}." for text in wrong]


@pytest.mark.parametrize(
    ("name", "value"),
    [("image_size", (0, 1)), ("image_size", (1, 2, 3)), ("field_of_view", (1, 1, 0, 1))],
)
def test_bad_settings_are_refused(name, value):
    with pytest.raises(ValueError, match=name):
        setattr(FeedWareSim(), name, value)
