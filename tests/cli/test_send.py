"""`visionclient send`: one command as the manual writes it."""

import pytest

from tests.cli import support
from visionclient.sim import MechMindSim


def url(sim, scheme="mechmind", query=""):
    if isinstance(sim, MechMindSim):
        query = f"?version={sim.version}{query.replace('?', '&')}"
    return support.url(sim, scheme, query)


@pytest.mark.parametrize("options", [{}, {"format": "hex"}])
def test_send_speaks_mechmind_as_the_manual_writes_it(cli, options):
    with MechMindSim(**options) as sim:
        device = url(sim, query="?format=" + options.get("format", "ascii"))

        def send(command):
            return cli("send", device, command, "--json")

        assert send("501, 1, 100, 200, 300") == {"status": 1108}
        assert sim.projects[1].dimensions == (100, 200, 300)
        assert send("101,1,0,0,0,0,0,0,0,0") == send("101,1,0,2,1,2,3,4,5,6") == {"status": 1102}
        assert tuple(sim.projects[1].flange) == (1, 2, 3, 4, 5, 6)
        page = send("102,1")
        assert (page["last_page"], len(page["points"]), page["points"][0]["x"]) == (False, 20, 600)
        assert "This page" in cli("send", device, "102,1")
        assert "j1" in send("200,0,0,1")["points"][0]
        assert send("206,4")["value"][:5] == [1, 3, 5, 6, -1]
        assert send("701,0,1,2,3,4,5,6,1,2,3,4,5,6")["finished"] is False
        assert send("601") == {"notification": None}
        assert "1012" in cli("send", device, "103,1,9", status=1)


@pytest.mark.parametrize(
    "command", ["hello", "103,1", "103,1,2,3", "103,1,x", "501,1,nan,1,1", "506,1"]
)
def test_send_refuses_a_malformed_command_before_connecting(cli, mechmind_sim, command):
    cli("send", url(mechmind_sim), command, status=1)
    assert mechmind_sim.commands == []


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7"])
def test_send_fills_in_no_missing_value(cli, wire):
    six = ",1,2,3,4,5,6"
    incomplete = ["101,1,0,1", f"101,1,0,1{six}", "101,1,0,2", "101,1,0,3", "101,1,0,7", "206"]
    incomplete += ["201,1", f"201,1{six}", "201,2", f"100,1,0,1{six}", f"200,0,0,1{six}", "701,0"]
    with MechMindSim(wire) as sim:
        device = url(sim, f"mechmind+{wire}")
        for command in incomplete:
            cli("send", device, command, status=1)
        assert "lacks the robot's flange x6" in cli("send", device, f"201,1{six}", status=1)
        assert sim.commands == []
        for command in (f"101,1,0,1{six}{six}", f"101,1,0,3{six}", f"201,2{six}"):
            cli("send", device, command)


def test_send_asks_an_old_version_for_no_more_than_it_takes(cli):
    with MechMindSim(version="1.6") as sim:
        for command in ("201,1,1,2,3,4,5,6", "205,2", "206"):
            cli("send", url(sim), command)


@pytest.mark.parametrize("fetch", ["205,2", "210,2"])
@pytest.mark.parametrize("page_size", [1, 20])
def test_send_marks_the_row_of_the_pick_and_no_other(cli, fetch, page_size):
    with MechMindSim(page_size=page_size) as sim, sim.client() as mm:
        expected = [point.is_pick for point in mm.viz.plan(start="device_default")]
        cli("send", url(sim), "201,0")
        marks = []
        while len(marks) < len(expected):
            page = cli("send", url(sim), fetch, "--json")
            rows = [point["is_pick"] for point in page["points"]]
            assert page["pick_index"] == (rows.index(True) if any(rows) else None)
            marks += rows
    assert marks == expected and any(marks)


def test_send_reaches_the_other_wires_and_vendors(cli, mechmind_sim, alignplus_sim, feedware_sim):
    cli("send", url(mechmind_sim), "506,1,hello")
    assert mechmind_sim.variables[1] == "hello"
    with MechMindSim("modbus") as sim:
        assert cli("send", url(sim, "mechmind+modbus"), "103,1,2", "--json") == {"status": 1107}
    aligner = url(alignplus_sim, "alignplus")
    reply = cli("send", aligner, "LFGP,6,2007,SN1,Abs,0,0,0,0,0,0", "--json")
    assert (reply["status"], reply["part_id"], len(reply["values"])) == (1, "SN1", 6)
    assert "BadRequest" in cli("send", aligner, "XX,1", status=1)
    assert "send LF" in cli("send", aligner, "LFA,6,SN1,0,0,0,0,0,0", status=1)
    assert cli("send", url(feedware_sim, "feedware"), "GVM017", "--json")["lines"] == ["1.000"]


@pytest.mark.parametrize("fetch", ["102,1", "105,1,2", "110,1", "701,0" + ",9" * 12])
def test_send_holds_each_pose_against_the_limits_of_its_url(cli, mechmind_sim, fetch):
    device = url(mechmind_sim, query="?limits=0:1,0:1")
    cli("send", device, "101,1,0,0")
    assert "OutOfBounds" in cli("send", device, fetch, status=1)
    assert "Unsafe" in cli("send", device, "105,1,1", status=1)
    assert len(mechmind_sim.commands) == 2
