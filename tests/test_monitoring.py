import datetime
import logging
import queue

import attrs
import pytest

from visionclient import LinkError, MechMind, NothingFound, NotReady, ReplyTimeout, Retry, deadline
from visionclient._core.monitor import CommandKey, Monitor
from visionclient.sim import AlignPlusSim
from visionclient.testing import ScriptedDevice

DROP = ScriptedDevice.DROP
READY = ("901\r", "901,1101\r")


def test_a_subscriber_hears_of_commands_retries_and_connections(caplog):
    seen, before = [], datetime.datetime.now().astimezone()
    caplog.set_level(logging.INFO, "visionclient")
    with ScriptedDevice([("901\r", DROP), READY, READY]) as device:
        mm = MechMind.tcp(device.host, device.port, retry=Retry(3, 0), version="2.2")
        unsubscribe = mm.subscribe(seen.append)
        mm.status()
        unsubscribe()
        unsubscribe()
        mm.status()
        mm.close()
    assert [(each.kind, each.command, each.outcome) for each in seen] == [
        ("connected", "", "ok"),
        ("lost", "", "LinkError"),
        ("retry", "901", "LinkError"),
        ("connected", "", "ok"),
        ("command", "901", "ok"),
    ]
    assert seen[-1].seconds > 0 and seen[-1].time >= before
    assert seen[2].to_records()[0]["error"] == "LinkError"
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        seen[0].kind = "lost"
    retry, reconnect = caplog.messages
    assert f"command 901 to {seen[0].address}, after LinkError" in retry
    assert reconnect == f"Reconnected to 127.0.0.1:{device.port}."
    (row,) = mm.stats()
    assert (row.command, row.calls, row.errors, row.retries) == ("901", 2, 0, 1)


def test_a_refusal_is_the_outcome_of_its_command(mechmind_sim, mechmind_client):
    mechmind_sim.fill(0)
    mechmind_client.subscribe((seen := []).append)
    with pytest.raises(NothingFound) as caught:
        mechmind_client.vision(1).locate()
    assert [(each.kind, each.command, each.project, each.error.message) for each in seen[-2:]] == [
        ("command", "102", 1, caught.value.message),
        ("workflow", "locate", 1, caught.value.message),
    ]
    stats = mechmind_client.stats()
    assert {row["command"]: row["errors"] for row in stats.to_records()}["102"] == 1
    assert "p99" in stats._repr_html_()


def test_what_a_background_thread_notices_is_told():
    seen = queue.SimpleQueue()
    with AlignPlusSim(results="serve") as sim, sim.client() as ap:
        ap.find_async(5, "A", (0, 0, 0)).result()
        ap.subscribe(seen.put)
        sim.disconnect()
        activity = seen.get(timeout=10)
    assert (activity.kind, activity.channel) == ("lost", "results")


@pytest.mark.parametrize("fault", ["raises", "exits", "sends"])
def test_a_broken_subscriber_stops_nothing_and_is_logged_once(fault, mechmind_client, caplog):
    def broken(_):
        if fault == "sends":
            mechmind_client.viz.stop()
        raise SystemExit if fault == "exits" else ValueError

    mechmind_client.subscribe(broken)
    mechmind_client.subscribe((seen := []).append)
    assert mechmind_client.status().ready and mechmind_client.status().ready
    assert [each.command for each in seen] == ["901", "901"]
    assert sum("subscriber" in message for message in caplog.messages) == 1


def test_a_subscriber_that_would_never_run_is_refused(mechmind_client, caplog):
    async def never(_):
        pass

    with pytest.raises(TypeError, match="awaitable"):
        mechmind_client.subscribe(never)
    mechmind_client.subscribe(lambda activity: never(activity))
    assert mechmind_client.status().ready
    assert "TypeError: callback gives an awaitable" in caplog.text


def test_percentiles_are_of_the_latest_calls_and_memory_is_bounded():
    monitor = Monitor("device")
    for ms in [9999] * 500 + list(range(1000, 0, -1)):
        monitor.command(CommandKey("GV"), ms / 1000)
    assert attrs.astuple(monitor.stats()[0]) == ("GV", 1500, 0, 0, 500, 900, 990, 1000, None)
    for number in range(1000):
        monitor.command(CommandKey(str(number)), 0.0)
    assert len(monitor.stats()) == 201 and monitor.stats()[-1].calls == 801


def test_a_deadline_between_two_attempts_names_the_last_error():
    with ScriptedDevice([("901\r", DROP)]) as device:
        with MechMind.tcp(device.host, device.port, retry=Retry(3, 60, 60), version="2.2") as mm:
            with pytest.raises(ReplyTimeout, match=r"deadline.*last attempt failed") as caught:
                with deadline(0.3):
                    mm.status()
    assert type(caught.value.__cause__) is LinkError and caught.value.frames == ("> 901\\r",)


def test_projects_are_told_apart_and_a_workflow_gives_its_result(mechmind_sim, mechmind_client):
    mechmind_client.subscribe((seen := []).append)
    targets = mechmind_client.vision(1).locate()
    assert (seen[-1].kind, seen[-1].result) == ("workflow", targets)
    with pytest.raises(NotReady):
        mechmind_client.vision(3).locate()
    rows = [row for row in mechmind_client.stats() if row.command == "101"]
    assert [(row.project, row.calls, row.errors) for row in rows] == [(1, 1, 0), (3, 1, 1)]
