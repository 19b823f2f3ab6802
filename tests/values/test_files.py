"""A user's text file gives its own text, however it was saved."""

import pytest

from visionclient._values.files import read_text


@pytest.mark.parametrize("encoding", ["utf_8", "utf_8_sig", "utf_16"])
@pytest.mark.parametrize("name", ["纺粉脊曹", "蓋", "정렬", "Größe"])
def test_a_few_letters_among_much_ascii_are_read_right(tmp_path, encoding, name):
    for line in ("StepID = 1 Alignment0\n", '{"t": 0.1, "event": "call", "note": "101"}\n'):
        text = f'"{name}"\n' + line * 30
        (tmp_path / "file").write_bytes(text.encode(encoding))
        assert read_text(tmp_path / "file", 10_000) == text
