"""Reading the StepID list, however it was copied and saved."""

import codecs
import contextlib
import textwrap

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.alignplus.support import HOME, scripted
from visionclient.alignplus import Application
from visionclient.sim import AlignPlusSim

quick = settings(max_examples=100, derandomize=True, database=None, deadline=None)

ROWS = [
    "StepID = 0           HECalib_Loop",
    "StepID = 1           HECalib_ComputeCalibResults, Camera position: 0",
    "StepID = 5           Features0, Calibration: CrossCalib, camera position: 1",
    "StepID = 6           Features0, Calibration: CrossCalib, camera position: 2",
    "StepID = 7           Alignment0",
]
PLAIN = "\n".join(ROWS)
MARKED = f"/* Communication Info Begin\n{PLAIN}\nCommunication Info End */\n"
EXPECTED = Application.from_text(PLAIN)
TWO_CALIBRATIONS = """
StepID = 1 Lid, Calibration: Left, camera position: 0
StepID = 2 Lid, Calibration: Left, camera position: 1
StepID = 3 Lid, Calibration: Right, camera position: 0
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("lists") / "steps.txt"

    def read(raw, **options):
        path.write_bytes(raw)
        return Application.from_file(path, **options)

    return read


def test_tasks_and_steps():
    assert EXPECTED.tasks == (
        "HECalib_Loop",
        "HECalib_ComputeCalibResults",
        "Features0",
        "Alignment0",
    )
    assert EXPECTED.steps(" features0 ") == EXPECTED.steps("Features0_CrossCalib") == [5, 6]
    assert (EXPECTED.task(6), EXPECTED.task(8)) == ("Features0", None)
    assert EXPECTED.to_records()[2] == {"step": 5, "task": "Features0", "position": 1}
    assert repr(EXPECTED).endswith("Features0, Alignment0>")
    with pytest.raises(ValueError, match="no task 'Features1'; the tasks are HECalib_Loop, "):
        EXPECTED.steps("Features1")


def test_steps_follow_the_camera_positions():
    text = "StepID = 3 F, camera position: 1\nStepID = 4 F, camera position: 0"
    assert Application.from_text(text).steps("F") == [4, 3]


@pytest.mark.parametrize(
    "text",
    [
        MARKED,
        f"int stepID = 3;\n{MARKED}if (stepID == 7) Run();",
        "\n".join(f"{n} {row}" for n, row in enumerate(ROWS, 2)),
        "\n".join(f"// {row}" for row in ROWS),
        "\n".join(f'"{row}"' for row in ROWS),
        "\n".join([*(row[:10] for row in ROWS), "", *(row[21:] for row in ROWS)]),
        "\n".join(reversed(ROWS)),
        "\r".join(ROWS),
        "  \r\n\r\n\t".join(ROWS),
        f"/* {PLAIN} */",
        "\n".join(f"{row} // lid, camera position: 9; was StepID = 3" for row in ROWS),
        "\n".join(f"{row}/* lid */" for row in ROWS),
        "\n".join(f"{row}  # lid" for row in ROWS),
        PLAIN.upper(),
        PLAIN.lower(),
        PLAIN.replace(" ", "\xa0"),
        PLAIN.replace(" = ", "=").replace(",", " , "),
        PLAIN.replace("StepID = 5", "- StepID = 5"),
        PLAIN.replace("StepID = 5", "Step ID: 5"),
        PLAIN.replace("StepID = 5", "StepID 5"),
        PLAIN + "\0\x1a",
        f"Steps of line 3 (exported 12 May)\n{PLAIN}\nChecked by: QA",
        PLAIN.replace("StepID = 5", "// Calibration is above, 2 finders below\nStepID = 5"),
        f"{PLAIN}\nint count = 3; Run();\nlimit = 5;",
    ],
)
def test_other_ways_to_write_it_give_the_same(text):
    assert Application.from_text(text) == EXPECTED


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_other_ways_to_save_it_give_the_same(read, mark, encoding):
    text = MARKED.replace("Features0", "Gehäuse").replace("\n", "\r\n")
    application = read(mark + text.encode(encoding))
    assert application == Application.from_text(text)
    assert application.steps("Geha\u0308use") == [5, 6]


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Łącznik", "cp1250"),
        ("Корпус", "cp1251"),
        ("特徴表", "cp932"),
        ("特征", "gbk"),
        ("外壳", "gbk"),
        ("특징", "cp949"),
    ],
)
@pytest.mark.parametrize("end", [b"", b" "])
def test_any_code_page_opens_and_only_its_own_letters_need_the_encoding(read, name, page, end):
    assert read(f"// {name}\n{PLAIN}".encode(page) + end) == EXPECTED
    raw = PLAIN.replace("Features0", name).encode(page) + end
    assert read(raw).finds() == {7: {5, 6}}
    assert read(raw, encoding=page).steps(name) == [5, 6]
    with pytest.raises(ValueError, match="encoding="):
        read(raw).steps(name)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_its_mark_gives_the_same(read, encoding):
    assert read(PLAIN.encode(encoding)) == EXPECTED


@pytest.mark.parametrize("name", ["Füße", "Créé", "Maß", "Calibração"])
def test_a_short_western_name_is_not_taken_for_an_asian_one(read, name):
    assert read(f"StepID = 5 {name}".encode("cp1252")).tasks == (name,)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "no steps"),
        (b"HEB,2001\r\n", "no steps"),
        (MARKED.replace("= 6", "= 5").encode(), "StepID 5 is repeated in line 5"),
        (b"StepID = 2007 Alignment0", "line 1 has no StepID from 0 to 999"),
        (b"StepID = x Alignment0", "line 1 has no StepID"),
        (b"StepID = 1 A\nStepID = 2", "StepID 2 has no task name"),
        (" ".join(ROWS).encode(), "line 1 must hold one step"),
        (b"StepID = 1 T\xc3\xbcr\nStepID = 2 T\xfcr", "StepID 1 is written in UTF-8 and StepID 2"),
        (b"StepID = 1 A\nDEBUG StepID = 2 A", "line 2 must hold one step"),
        (b"StepID = 1 A" + b"\n, calibration: B" * 8000, "more than 300 characters"),
        (f"{TWO_CALIBRATIONS}StepID = 4 Lid".encode(), "StepID 4 must say which calibration"),
    ],
)
def test_a_bad_file_gives_its_name_and_the_cause(read, raw, cause):
    with pytest.raises(ValueError, match=rf"steps\.txt: .*{cause}"):
        read(raw)


@pytest.mark.parametrize("marks", ["", "// "])
def test_a_list_that_was_wrapped_between_words_gives_the_same(marks):
    for width in range(10, 70):
        lines = [line for row in ROWS for line in textwrap.wrap(row, width, break_long_words=False)]
        assert Application.from_text("\n".join(marks + line for line in lines)) == EXPECTED


@pytest.mark.parametrize("row", [2, 3])
def test_a_line_cut_anywhere_is_an_error_or_loses_no_step_and_no_order(row):
    for cut in range(1, len(ROWS[row])):
        text = PLAIN.replace(ROWS[row], f"{ROWS[row][:cut]}\n{ROWS[row][cut:]}")
        with contextlib.suppress(ValueError):
            assert Application.from_text(text) == EXPECTED


@pytest.mark.parametrize("text", [PLAIN, MARKED, "StepID = 5 F\nStepID = 6 F"])
@pytest.mark.parametrize(
    "label", ["StpeID = 5", "SteID: 5", "Step_ID 5", "Step = 5", "ID = 5", "StepID - 5", "5", "= 5"]
)
def test_a_mistyped_label_is_an_error_that_names_its_line(text, label):
    row = text[: text.index("StepID = 5")].count("\n") + 1
    with pytest.raises(ValueError, match=f"line {row} looks like a step"):
        Application.from_text(text.replace("StepID = 5", label))


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ("camra position: 2", "StepID 6 has no camera position"),
        ("", "StepID 6 has no camera position"),
        ("camera position:\n9 2", "StepID 6 has no camera position"),
        ("camera position: 2\ncamera position: 3", "line 5 is only a piece of a step"),
    ],
)
def test_a_camera_position_that_cannot_be_read_is_an_error(wrong, cause):
    with pytest.raises(ValueError, match=cause):
        Application.from_text(PLAIN.replace("camera position: 2", wrong))


@pytest.mark.parametrize("rest", [" camera position: 2", ". Calibration: X, camera position: 2"])
def test_a_step_is_not_lost_to_a_missing_comma(rest):
    with pytest.raises(ValueError, match="StepID 6 needs a comma"):
        Application.from_text(f"StepID = 5 F, camera position: 1\nStepID = 6 F{rest}")


def test_a_file_or_a_text_past_the_limit_is_refused(read):
    with pytest.raises(ValueError, match="larger than 1,048,576 bytes"):
        read(PLAIN.encode().ljust(2**20 + 1))
    with pytest.raises(ValueError, match="longer than 1,048,576 characters"):
        Application.from_text(PLAIN.ljust(2**20 + 1))


def test_the_only_computing_task_needs_every_finder():
    assert Application.from_text(AlignPlusSim.ALIGNMENT).finds() == {7: {5, 6}}
    assert Application.from_text(AlignPlusSim.ASSEMBLY).finds() == {11: {7, 8, 9, 10}}
    assert Application.from_text(f"{PLAIN}\nStepID = 8 Inspection0").finds() == {}


def test_an_unknown_encoding_is_a_value_error(read):
    with pytest.raises(ValueError, match="unknown encoding"):
        read(PLAIN.encode(), encoding="klingon")


def test_a_finder_with_two_calibrations_is_two_tasks():
    application = Application.from_text(TWO_CALIBRATIONS)
    assert application.tasks == ("Lid_Left", "Lid_Right")
    with scripted(
        ("LF,1001,P,0,0,0,0,0,0", "LF,1,1,P"),
        ("LF,2,P,0,0,0,0,0,0", "LF,1,2,P"),
        ("LFMEA,3,2004,P,1,0,0,0,0,0,0", "LFMEA,1,3,P,1,0"),
        application=application,
    ) as (ap, _):
        with pytest.raises(ValueError, match="name one of Lid_Left, Lid_Right"):
            ap.inspect("Lid", 4, part_id="P", at=HOME)
        assert ap.inspect(["Lid_Left", "Lid_Right"], 4, part_id="P", at=HOME).ok


PIECES = st.sampled_from(
    [
        *(row.encode() + b"\n" for row in ROWS + TWO_CALIBRATIONS.splitlines()),
        *b"StepID = |1|999|\r|,| |*/|Communication Info Begin|Communication Info End".split(b"|"),
        codecs.BOM_UTF8,
        codecs.BOM_UTF16_LE,
    ]
)


@quick
@given(pieces=st.lists(PIECES | st.binary(max_size=3), max_size=8))
def test_any_file_is_a_value_error_or_has_each_step_in_one_task(read, pieces):
    try:
        application = read(b"".join(pieces))
    except ValueError as error:
        assert "steps.txt" in str(error)
    else:
        steps = [step for task in application.tasks for step in application.steps(task)]
        assert sorted(steps) == [record["step"] for record in application.to_records()]


@quick
@given(
    tasks=st.dictionaries(st.integers(0, 999), st.sampled_from(["A", "Tür 2", "b_1"]), min_size=1),
    end=st.sampled_from(["\n", "\r", " \r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_list_reads_back(read, tasks, end, encoding):
    application = read(end.join(f"StepID = {n}\t{tasks[n]}" for n in tasks).encode(encoding))
    assert {step: application.task(step) for step in tasks} == tasks
    assert Application.from_text(application.to_text()) == application


TWO_STEPS = """StepID = 5 {}, Calibration: Cross, camera position: 1
StepID = 6 {}, Calibration: Cross, camera position: 2"""


@pytest.mark.parametrize("typed", ["Featurse0", "Feature0", "Features", "FeaturesO", "Features 0"])
def test_a_mistyped_task_name_is_refused(typed, tmp_path):
    text = TWO_STEPS.format(typed, "Features0")
    (tmp_path / "steps.txt").write_text(text)
    with pytest.raises(ValueError, match=f"{typed} and StepID 6 .*check_names"):
        Application.from_file(tmp_path / "steps.txt")
    assert Application.from_text(text, check_names=False).steps("Features0") == [6]


@pytest.mark.parametrize("names", [("Features9", "Features10"), ("PinA", "PinB"), ("Lid", "Base")])
def test_names_that_are_meant_to_differ_do_not(names):
    assert Application.from_text(TWO_STEPS.format(*names)).tasks == names
