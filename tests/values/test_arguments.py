import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from visionclient._values import arguments


def test_good_values_come_back_as_plain_ones():
    found = [
        arguments.integer("n", np.int16(3), 3, 3),
        arguments.number("n", Fraction(1, 2)),
        arguments.seconds("n", 0, zero=True),
        arguments.choice("n", "a", {"a": 1}),
        arguments.text("n", "Größe", encoding="latin-1"),
        arguments.encoding("cp1252"),
    ]
    assert found == [3, 0.5, 0.0, "a", "Größe", "cp1252"]
    assert [type(value) for value in found[:3]] == [int, float, float]


@pytest.mark.parametrize(
    ("check", "kind", "values"),
    [
        (arguments.integer, TypeError, [True, 1.0, "1", None]),
        (arguments.integer, ValueError, [2**31, -(2**31) - 1]),
        (arguments.number, TypeError, [True, "1", b"1", None, 1j]),
        (arguments.number, ValueError, [float("nan"), float("-inf"), 10**400]),
        (arguments.seconds, ValueError, [0, -1, 1e7, float("inf")]),
        (lambda n, v: arguments.seconds(n, v, zero=True), ValueError, [-0.1]),
        (lambda n, v: arguments.numbers(n, v, 2), TypeError, ["12", b"12", {1, 2}, {1: 2}, 1]),
        (lambda n, v: arguments.numbers(n, v, 2), ValueError, [[1], [1, 2, 3], [1, np.nan]]),
        (lambda n, v: arguments.choice(n, v, {"a"}), ValueError, ["b", ["a"]]),
        (lambda n, v: arguments.text(n, v, encoding="ascii"), TypeError, [1, b"a"]),
    ],
)
def test_bad_value_is_refused_by_name(check, kind, values):
    for value in values:
        with pytest.raises(kind, match=r"^speed must"):
            check("speed", value)


@pytest.mark.parametrize("character", [",", "\r", "\n", "\0", "é", "\ud800"], ids=ascii)
def test_text_that_would_split_a_command_is_refused_and_never_quoted(character):
    with pytest.raises(ValueError, match="password") as caught:
        arguments.text("password", f"open{character}sesame", encoding="ascii")
    assert "sesame" not in repr(caught.value)
    assert caught.value.__context__ is None


@pytest.mark.parametrize("name", ["utf-16", "cp500", "no-such", "hex"])
def test_encoding_must_write_ascii_as_ascii(name):
    with pytest.raises(ValueError, match="superset of ASCII"):
        arguments.encoding(name)


@pytest.mark.parametrize(
    ("value", "written"),
    [
        (-0.0, "0"),
        (-1e-12, "0"),
        (100.0, "100"),
        (0.1 + 0.2, "0.3"),
        (-1.5e-7, "-0.00000015"),
        (1e16, "10000000000000000"),
    ],
)
def test_decimal(value, written):
    assert arguments.decimal(value) == written


@settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_decimal_is_plain_and_close(value):
    written = arguments.decimal(value)
    assert re.fullmatch(r"-?\d+(\.\d{0,8}[1-9])?", written)
    assert float(written) == pytest.approx(value, rel=1e-15, abs=1e-9)
