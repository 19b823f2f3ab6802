"""`Layout.from_file`, on the file that the guide shows and on users' mistakes in it."""

from pathlib import Path

import pytest

from visionclient.mechmind import Layout

GUIDE = (Path(__file__).parents[2] / "docs" / "mechmind-maps.md").read_text("utf-8")
STANDARD = GUIDE.partition("```json\n")[2].partition("```")[0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cell 3.json"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_the_guides_file_is_the_standard_layout(path, encoding):
    path.write_text(STANDARD, encoding, newline="\r\n")
    assert Layout.from_file(path) == Layout.from_file(str(path)) == Layout.standard()


def test_widths_and_options(path):
    text = STANDARD.replace('"command": 26', '"command": [28, 2]')
    path.write_text(text.replace("{", '{"byte_order": "little", "calibration_running": 1,', 1))
    layout = Layout.from_file(path)
    assert (layout.outputs["command"], layout.byte_order) == ((28, 2), "little")


@pytest.mark.parametrize(
    ("old", "new", "text"),
    [
        ('"command": 26', '"command": 26, "command": 10', "'command' is given twice"),
        (
            '"input_size": 114',
            '"input_size": 114, "input_size": 114',
            "'input_size' is given twice",
        ),
        ('"output_size": 118,', "", "'output_size' is missing"),
        ('"input_size"', '"inputsize"', "a key must be one of .*, not 'inputsize'"),
        ("114", '"114"', "input_size must be a whole number"),
        ("118", "0", "output_size must be from 1"),
        ('"command": 26', '"command": null', "offset of command must be a whole number"),
        ('"command": 26', '"command": NaN', "offset of command must be a whole number"),
        ('"command": 26', '"command": 28', "command and robot_pose_jps overlap"),
        ('"command": 26,', "", "the outputs lack command"),
        ('"command"', '"comand"', "an output signal must be one of .*, not 'comand'"),
        ("114,", '114, "byte_order": "BIG",', "byte_order must be one of"),
        ("114,", "114", "not valid JSON: .* line 3 column 3"),
        (
            STANDARD,
            '{"input_size": 1, "output_size": 1, "inputs": {}, "outputs": 0}',
            "outputs must",
        ),
        (STANDARD, "", "not valid JSON"),
        (STANDARD, "[]", "one JSON object"),
        (STANDARD, "[" * 200_000, "nested too deeply"),
        ("command", "Maß", "not valid text; save the file as UTF-8"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_an_error_names_the_file_and_the_key(path, old, new, text):
    path.write_text(STANDARD.replace(old, new), "cp1252")
    with pytest.raises(ValueError, match=rf"cell 3\.json: .*{text}"):
        Layout.from_file(path)


def test_a_file_past_the_limit(path):
    path.write_text(STANDARD + " " * 1_000_000)
    with pytest.raises(ValueError, match="larger than 1,000,000 bytes"):
        Layout.from_file(path)


def test_a_file_that_is_not_there(path):
    with pytest.raises(FileNotFoundError, match="cell 3"):
        Layout.from_file(path)
