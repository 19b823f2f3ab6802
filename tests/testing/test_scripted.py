import socket

import pytest

from visionclient import InSight, LinkError, MechMind, Retry
from visionclient.testing import ScriptedDevice, ScriptError, step_server


def client(device, **options):
    return MechMind.tcp(
        device.host, device.port, **{"version": "2.2"} | {"retry": Retry(1), **options}
    )


def test_requests_get_their_replies():
    script = [("103,1,2\r", "103,1107\r"), (b"901\r", [b"901,", b"1101\r"])]
    with ScriptedDevice(script) as device, client(device) as mm:
        mm.vision(1).switch_recipe(2)
        assert mm.status().ready


def test_a_greeting_comes_unasked():
    script = [(None, "User: "), ("admin\r\n", "Password: "), ("\r\n", "User Logged In\r\n")]
    with ScriptedDevice([*script, ("GVA001\r\n", "1\r\n90\xb0\r\n")]) as device:
        with InSight.telnet(device.host, device.port) as camera:
            assert camera.get_value("A1", lines=1) == "90°"


def test_a_request_may_come_in_pieces_or_joined_to_the_next():
    with ScriptedDevice([("ab", None), ("cd", "!")]) as device:
        with socket.create_connection((device.host, device.port)) as sock:
            for piece in (b"a", b"bc", b"d"):
                sock.sendall(piece)
            assert sock.recv(1) == b"!"


def test_the_script_goes_on_after_a_drop():
    script = [("901\r", ScriptedDevice.DROP), ("901\r", "901,1101\r")]
    with ScriptedDevice(script) as device, client(device, retry=Retry(2, 0)) as mm:
        assert mm.status().ready


def test_the_script_goes_on_when_the_client_reconnects():
    script = [("901\r", None), ("901\r", "901,1101\r")]
    with ScriptedDevice(script) as device, client(device, timeout=0.3, retry=Retry(2, 0)) as mm:
        assert mm.status().ready


def test_a_difference_fails_and_shows_both():
    with pytest.raises(ScriptError) as caught:
        with ScriptedDevice([("103,1,2\r", "103,1107\r")]) as device, client(device) as mm:
            mm.vision(1).switch_recipe(3)
    assert str(caught.value) == (
        "Request 1 differs.\n  expected: b'103,1,2\\r'\n  received: b'103,1,3\\r'"
    )
    assert isinstance(caught.value.__cause__, LinkError)


def test_a_difference_fails_even_if_the_program_swallows_its_error():
    with pytest.raises(ScriptError, match="differs"):
        with ScriptedDevice([("202\r", "202,2104\r")]) as device, client(device) as mm:
            with pytest.raises(LinkError):
                mm.status()


def test_a_request_too_many_fails():
    with pytest.raises(ScriptError, match="nothing, as the script has ended"):
        with ScriptedDevice([("901\r", "901,1101\r")]) as device, client(device) as mm:
            mm.status()
            mm.status()


def test_a_request_left_over_fails(monkeypatch):
    monkeypatch.setattr(step_server, "IN_TRANSIT", 0.05)
    with pytest.raises(ScriptError, match=r"1 of the requests never came.*request 2: b'202"):
        with ScriptedDevice([("901\r", "901,1101\r"), ("202\r", None)]) as device:
            with client(device) as mm:
                mm.status()


def test_the_programs_own_error_is_not_hidden():
    with pytest.raises(ZeroDivisionError), ScriptedDevice([("901\r", None)]):
        raise ZeroDivisionError


def test_a_script_is_checked():
    with pytest.raises(ValueError):
        ScriptedDevice([("", "x")])
    with pytest.raises(TypeError):
        ScriptedDevice([(901, "x")])


def test_a_request_that_the_client_adds_by_itself_must_be_in_the_script():
    script = [(None, "User: "), ("admin\r\n", "Password: "), ("\r\n", "User Logged In\r\n")]
    script += [('SM"a"\r\n', "1\r\n"), ("SE8\r\n", "1\r\n")]
    with pytest.raises(ScriptError, match="received: b'GI"), ScriptedDevice(script) as device:
        with InSight.telnet(device.host, device.port, retry=Retry(1)) as camera:
            camera.send_message("a")
            camera.trigger(wait=False)
