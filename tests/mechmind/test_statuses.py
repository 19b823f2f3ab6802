"""Every status code has a meaning and a remedy, and raises the class that a caller branches on."""

import pytest

import visionclient as vc
from tests.mechmind.scripted import ONCE, scripted
from visionclient.mechmind import status_table, statuses
from visionclient.mechmind.commands import COMMANDS
from visionclient.mechmind.versions import parse_version

IN_THE_MANUAL = [*range(1001, 1026), *range(2001, 2045), *range(3001, 3009), *range(4001, 4007)]
IN_THE_MANUAL += [7001, 7002, 7003]
ADDED = [1026, 1027, 1028, 1030, 1031, 1033, 1034, 1035, 1036, 1037, 1044, 1046, 1047, 1048, 1049]
ADDED += [1051, 1052, 1053, 2045, 2047, 7004]
NORMAL = [1100, 1101, 1102, 1107, 1108, *range(2100, 2110), *range(3100, 3104), *range(4100, 4104)]
NORMAL += [1110, 7100, 7101]


def refusal(code, version="2.2"):
    return statuses.refusal(code, parse_version(version), 202, {})


@pytest.mark.parametrize("version", ["1.6", "2.2"])
def test_every_error_code_has_a_class_a_meaning_and_a_remedy(version):
    errors = [refusal(code, version) for code in IN_THE_MANUAL + ADDED]
    unused = [error.code for error in errors if type(error) is vc.StatusError]
    assert unused == ([1008, 2006] if version == "1.6" else [])
    for error in errors:
        assert statuses.is_known(error.code)
        assert error.meaning and "{" not in error.meaning and error.hint.endswith(".")
        assert f"{error.code}: {error.meaning}. {error.hint}" in str(error)


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        (vc.NothingFound, [1002, 1003, 1044, 1048, 2003, 2037, 2038, 2039]),
        (vc.Busy, [1007, 2002]),
        (vc.OutOfOrder, [1020, 2022]),
        (vc.DeviceTimeout, [1019, 2025, 3005, 3007]),
        (vc.CameraFault, [1023, 1025, 1047]),
        (vc.CalibrationFailed, [7001, 7002, 7003, 7004]),
    ],
)
def test_classes_that_steer_a_cell_have_exactly_these_codes(kind, codes):
    assert [code for code in range(1000, 8000) if type(refusal(code)) is kind] == codes


@pytest.mark.parametrize(
    ("versions", "changed"),
    [
        (("1.6", "1.7.5"), []),
        (("1.7.5", "1.8.2"), [1005, 1008]),
        (("1.8", "2.0"), [1016, 1025, 2006, 2015, 2031, 2032, 7003]),
        (("2.0", "2.1.2"), []),
        (("2.1.2", "2.2"), [2001]),
    ],
)
def test_only_the_codes_that_changed_differ_between_versions(versions, changed):
    old, new = ({c: refusal(c, v).meaning for c in IN_THE_MANUAL + ADDED} for v in versions)
    assert [code for code in old if old[code] != new[code]] == changed


def test_success_code_of_another_command_is_an_error():
    assert all("success code" in refusal(code).hint for code in NORMAL)


@pytest.mark.parametrize(("code", "words"), [(6001, "own"), (6200, "not a known"), (-1, "not a")])
def test_code_outside_the_tables_keeps_its_number(code, words):
    with scripted((b"202\r", b"202,%d\r" % code)) as mm, pytest.raises(vc.StatusError) as caught:
        mm.viz.stop()
    assert (type(caught.value), caught.value.code) == (vc.StatusError, code)
    assert words in caught.value.meaning


def test_message_names_what_was_asked_for():
    step = (b"101,3,0,0,0,0,0,0,0,0\r", b"101,1011\r")
    with scripted(step, retry=ONCE) as mm, pytest.raises(vc.NotReady) as caught:
        mm.vision(3).locate()
    assert str(caught.value) == (
        "Mech-Vision refused command 101 with 1011: there is no project 3. "
        "Check the ID in the project list."
    )


def test_the_public_table_has_every_refusal_and_says_which_command_gives_it():
    table = status_table()
    assert sorted(table) == sorted(IN_THE_MANUAL + ADDED)
    assert (table[1002].kind, 1008 in status_table(version="1.6")) == (vc.NothingFound, False)
    by_command = {command: set(status_table(command)) for command in COMMANDS}
    assert set(table) - set().union(*by_command.values()) == {3007, *range(4001, 4007)}
    assert {1002, 1003, 1019} <= by_command[102] and 1007 in by_command[101]
    assert not by_command[101] & {1002, 2002} and not by_command[601]
    with pytest.raises(ValueError, match="command"):
        status_table(107)
