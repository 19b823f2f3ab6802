import inspect

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import visionclient as vc
from visionclient import LoginError, OutOfBounds, Retry, connect
from visionclient.mechmind import Adapter
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim
from visionclient.urls import SCHEMES, URL_SCHEMES, option_kinds, parse


@pytest.fixture(autouse=True)
def no_password_in_the_environment(monkeypatch):
    monkeypatch.delenv("VISIONCLIENT_PASSWORD", raising=False)


@pytest.mark.parametrize(
    ("scheme", "query", "options"),
    [
        ("mechmind", "?version=2.2", {}),
        (
            "MechMind+TCP",
            "?version=2.2&format=hex&byte_order=little",
            {"format": "hex", "byte_order": "little"},
        ),
        (
            "mechmind+modbus",
            "?version=2.1&float_order=CDAB",
            {"wire": "modbus", "version": "2.1", "float_order": "CDAB"},
        ),
        ("mechmind+s7", "/?version=2.2&db=7&trigger_value=0x0101", {"wire": "s7", "db": 7}),
        ("mechmind+s7_server", "?version=2.2", {"wire": "s7_server"}),
        ("mechmind+s7-server", "?version=2.2", {"wire": "s7_server"}),
        (
            "mechmind+adapter",
            "?count=true&poses=5&tail=%0D",
            {"wire": "adapter", "adapter": {"count": True, "poses": 5, "tail": "\r"}},
        ),
    ],
)
def test_a_url_reaches_each_mechmind_wire(scheme, query, options):
    with MechMindSim(**options) as sim:
        parts = sim.fill(3)
        with connect(f"{scheme}://{sim.host}:{sim.port}{query}") as mm:
            targets = mm.vision(1).locate(recipe=1)
            assert [target.pose for target in targets] == [p.pose for p in parts]


def test_alignplus_takes_its_application_from_a_file(alignplus_sim, tmp_path):
    (tmp_path / "my steps.txt").write_text(AlignPlusSim.ALIGNMENT)
    sim = alignplus_sim
    query = f"results_port={sim.results_port}&application={tmp_path}/my%20steps.txt"
    with connect(f"alignplus://{sim.host}:{sim.port}?{query}") as ap:
        assert ap.application.steps("Features0") == [5, 6]
        assert ap.find_async(5, "A", (0, 0, 0)).result().part_id == "A"


@pytest.mark.parametrize("vendor", ["insight", "feedware"])
def test_a_serial_url_holds_a_pyserial_url(vendor):
    with FeedWareSim(login=None, line_end="\r") as sim:
        with connect(f"{vendor}+serial://socket://{sim.host}:{sim.port}?baudrate=19200") as client:
            assert getattr(client, "camera", client).online()


@pytest.mark.parametrize(
    ("login", "query", "environment"),
    [
        ("op:p%40ss+w@", "", {}),
        ("op:p@ss+w@", "", {"VISIONCLIENT_PASSWORD": "other"}),
        ("", "?user=op&password=p%40ss+w", {}),
        ("op@", "", {"VISIONCLIENT_PASSWORD": "p@ss+w"}),
        ("op@", "?password_env=CAMERA", {"CAMERA": "p@ss+w", "VISIONCLIENT_PASSWORD": "other"}),
    ],
)
def test_the_password_comes_from_the_url_or_the_environment(login, query, environment, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with FeedWareSim(user="op", password="p@ss+w") as sim:
        url = f"insight://{login}{sim.host}:{sim.port}{query}"
        with connect(url) as camera:
            assert camera.online()
            assert "ss+w" not in repr(camera) + repr(parse(url)) + str(camera.to_records())
        with pytest.raises(LoginError):
            connect(url, password="wrong").open()


def test_options_are_read_into_their_types():
    query = "timeout=2.5&attempts=1&limits=-1:1,,0:5&offsets=outputs:704"
    options = parse(f"mechmind+modbus://[::1]?{query}").options
    assert (options["timeout"], options["retry"]) == (2.5, Retry(attempts=1))
    assert (options["limits"].x, options["limits"].y, options["limits"].z) == (
        (-1, 1),
        None,
        (0, 5),
    )
    assert options["offsets"] == {"outputs": 704}
    assert parse("mechmind+modbus://[::1]").place == ("::1",)
    listening = parse("alignplus://cell:1?results_listen=127.0.0.2:9").options
    assert listening == {"results_listen": ("127.0.0.2", 9)}


def test_an_adapters_choices_stand_in_the_query():
    query = "format=hex&trigger=0xff&request=trigger,project&projects=2:0x10&statuses=ok:1100"
    assert parse(f"mechmind+adapter://cell:1?{query}").options["protocol"] == Adapter(
        format="hex",
        trigger=255,
        request=("trigger", "project"),
        projects={2: 16},
        statuses={"ok": 1100},
    )
    labels = parse("mechmind+adapter://cell:1?labels=box:1,bag:2").options["protocol"].labels
    assert labels == {"box": 1, "bag": 2}


def test_limits_in_the_url_are_enforced(mechmind_sim):
    with connect(f"mechmind://127.0.0.1:{mechmind_sim.port}?version=2.2&limits=0:1,0:1") as mm:
        with pytest.raises(OutOfBounds):
            mm.vision(1).locate()


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("mechmind+modbsu://cell", r"'mechmind\+modbsu' must be one of .*mechmind\+modbus"),
        ("cell:502", "must be one of"),
        ("mechmind+image://cell", "must be one of"),
        ("mechmind://cell?verison=2.1", "'verison' is no option.*version, .*format"),
        ("mechmind://cell?unit=1", "'unit' is no option"),
        ("mechmind://cell?timeout", "is no option=value"),
        ("mechmind://cell?timeout=soon", "timeout must be a number, not 'soon'"),
        ("mechmind://cell?timeout=1&timeout=2", "twice"),
        ("mechmind://cell?version=3.0", "version must be one of"),
        ("mechmind://", "with a host"),
        ("mechmind://:502", "with a host"),
        ("mechmind://cell/project", "must read"),
        ("mechmind://cell:99999", "port must be"),
        ("mechmind://admin@cell", "no login"),
        ("alignplus://cell", "no usual port"),
        ("mechmind+adapter://cell:1?format=hex", "must be numbers"),
        ("insight://cell?password_env=NOT_SET_ANYWHERE", "not set"),
        ("insight://a:b@cell?password_env=X", "both"),
    ],
)
def test_a_bad_url_is_refused_with_what_is_valid(url, message):
    with pytest.raises(ValueError, match=message):
        connect(url)


@pytest.mark.parametrize(
    "url",
    [
        "insihgt://admin:hunter2@cell",
        "admin:hunter2@cell",
        "insight://admin:hunter2@",
        "insight://admin:hunter2",
        "insight://admin:x?hunter2=y@cell",
        "insight://admin:x?timeout=hunter2@cell",
        "insight://cell?password=x&hunter2=y",
        "insight://cell?password=hunter2%0A",
        "mechmind://admin:hunter2@cell",
        *(f"insight://cell?timeout=3{mark}password=hunter2" for mark in "?;, #"),
        "insight://cell?timeout=3%26password%3Dhunter2",
        "insight://cell?user=admin;password=hunter2",
        "insight://cell?record=trace;pwd=hunter2",
        "insight://cell?user=admin:hunter2",
        "insight://cell?password:hunter2&timeout=3",
        "insight://cell?password:hunter2;timeout=3",
        "insight://cell?password_env=hunter2",
        "insight://cell&password=hunter2",
        "insight://admin%3Ahunter2@cell",
        "insight://admin;hunter2@cell",
        "mechmind://cell?version=2.1;password=hunter2",
        "feedware+serial://admin:hunter2@COM3",
        "feedware+serial://admin:x?timeout=hunter2@COM3",
        "feedware+serial://socket://admin:hunter2@cell:1",
        "insight+serial://COM3;password=hunter2",
    ],
)
def test_no_refusal_repeats_a_password(url):
    with pytest.raises(ValueError) as caught:
        connect(url)
    assert "hunter2" not in str(caught.value)


def test_the_marks_of_a_mistyped_password_can_be_written_where_they_belong():
    options = parse("insight://cell?password=a=b;c&record=day%3D1%40cell").options
    assert options == {"password": "a=b;c", "record": "day=1@cell"}
    assert parse("insight+serial://hwgrep://VID:PID=0403").place == ("hwgrep://VID:PID=0403",)


def test_a_url_is_text():
    with pytest.raises(TypeError):
        connect(None)


NAMES = {name for scheme in URL_SCHEMES for name in option_kinds(scheme)}
NAMES |= {*inspect.signature(Adapter).parameters, "attempts"}


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.sampled_from(sorted(URL_SCHEMES)),
    st.sampled_from(["cell:1", "a:b@cell:1", "", "COM3", "[::1]:5"]),
    st.dictionaries(
        st.sampled_from(sorted(NAMES - {"application"})),
        st.text("01.:,-xe%", max_size=6) | st.sampled_from(["hex", "true", "nan"]),
        max_size=2,
    ),
)
def test_any_url_gives_a_client_that_is_not_connected_or_a_value_error(scheme, place, query):
    try:
        client = connect(f"{scheme}://{place}?" + "&".join(map("=".join, query.items())))
    except ValueError:
        return
    assert "not connected" in repr(client)


def test_the_expected_class_is_checked():
    assert type(connect("mechmind://127.0.0.1?version=2.2", vc.MechMind, timeout=1)) is vc.MechMind
    with pytest.raises(TypeError, match="is for FeedWare, not for MechMind"):
        connect("feedware://127.0.0.1", vc.MechMind)
    with pytest.raises(TypeError, match="kind must be the class"):
        connect("mechmind://127.0.0.1", "MechMind")


@pytest.mark.parametrize(
    ("url", "missing"),
    [
        ("mechmind://127.0.0.1", "version="),
        ("mechmind+melsec://127.0.0.1:1", "base= and version="),
        ("mechmind+adapter://127.0.0.1:1", "protocol="),
    ],
)
def test_what_a_url_must_give_is_named(url, missing):
    with pytest.raises(ValueError, match=f"must give {missing}"):
        connect(url)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_constructor_has_the_fields_of_its_settings(name):
    settings, constructor, _ = SCHEMES[name]
    assert inspect.signature(constructor).parameters.keys() == attrs.fields_dict(settings).keys()
