"""The answers of the data block that we serve, against literal messages."""

import pytest
from hypothesis import given

from tests.link.garbling import garbled, seeded
from visionclient import ProtocolError
from visionclient.link.s7_block import Caller, DataBlock

h = bytes.fromhex
# Three bytes at 0, the bit 4.2, an INT at 6 and a REAL at 8. A value of odd size is padded.
FOUR_ITEMS = h(
    "3201 0000 0007 0032 001c 0504 120a10 02 0003 000a 84 000000 120a10 01 0001 000a 84 000022"
    "120a10 05 0001 000a 84 000030 120a10 08 0001 000a 84 000040"
    "0004 0018 010203 00  0003 0001 01 00  0005 0010 044e  0007 0004 42f6e979"
)


@pytest.fixture
def block():
    return DataBlock(10, 1024)


def answer(block, request, **caller):
    return block.answer(request, Caller(**caller))


def job(parameters, data=""):
    parameters, data = h(parameters), h(data)
    return h("3201 0000 0007") + bytes([0, len(parameters), 0, len(data)]) + parameters + data


def test_every_item_of_a_write_is_stored(block):
    reply, written = answer(block, FOUR_ITEMS)
    assert reply == h("3203 0000 0007 0002 0004 0000 0504 ffffffff")
    assert block.data[:13] == h("010203 00 04 00 044e 42f6e979 00")
    assert written == [range(3), range(4, 5), range(6, 8), range(8, 12)]


@pytest.mark.parametrize(("before", "value", "after"), [(0x81, "01", 0x89), (0xFF, "00", 0xF7)])
def test_writing_a_bit_leaves_its_neighbours(block, before, value, after):
    block.data[194] = before
    answer(block, job("0501 120a10 01 0001 000a 84 000613", "0003 0001" + value))
    assert block.data[193:196] == bytes([0, after, 0])


def test_a_read_of_bits_bytes_and_a_missing_block(block):
    block.data[:4] = h("fd 02 03 04")
    request = job(
        "0404 120a10 01 0001 000a 84 000001 120a10 01 0001 000a 84 000007"
        "120a10 02 0002 000b 84 000000 120a10 02 0003 000a 84 000008"
    )
    assert answer(block, request)[0] == h(
        "3203 0000 0007 0002 0017 0000 0404"
        "ff03 0001 00 00  ff03 0001 01 00  0a00 0000  ff04 0018 020304"
    )
    assert block.refused == "bytes 0 to 1 of DB 11"


@pytest.mark.parametrize(
    ("item", "code"),
    [
        ("02 0002 000b 84 000000", "0a"),
        ("02 0002 0000 83 000000", "0a"),
        ("02 0002 000a 84 001ff8", "05"),
        ("02 0002 000a 84 000001", "05"),
        ("01 0002 000a 84 000000", "05"),
        ("1c 0001 000a 84 000000", "06"),
        ("02 0003 000a 84 000000", "07"),
    ],
)
def test_an_item_is_refused_on_its_own(block, item, code):
    items = f"0502 120a10 {item} 120a10 02 0001 000a 84 000028"
    reply, _ = answer(block, job(items, "0004 0010 ffff 0004 0008 09"))
    assert (reply[12:], block.data) == (h(f"0502 {code} ff"), bytes(5) + b"\x09" + bytes(1018))


def test_a_write_that_is_cut_short_stores_nothing(block):
    with pytest.raises(ProtocolError, match="cut short"):
        answer(block, FOUR_ITEMS[:9] + b"\x1b" + FOUR_ITEMS[10:-1])
    assert not any(block.data)


def test_a_read_that_fits_no_message_is_refused(block):
    reply, _ = answer(block, job("0401 120a10 02 0200 000a 84 000000"))
    assert reply == h("3202 0000 0007 0000 0000 8500")


def test_a_caller_that_may_not_write_is_denied_each_item(block):
    reply, written = answer(block, FOUR_ITEMS, may_write=False)
    assert (reply[12:], written, any(block.data)) == (h("0504 03030303"), [], False)


def test_an_address_of_another_form_is_refused_on_its_own(block):
    symbol = "120e b2 ff 0000 0052 ea2db0d9 40000010"
    reply, _ = answer(block, job(f"0402 {symbol} 120a10 02 0001 000a 84 000000"))
    assert reply[12:] == h("0402 0600 0000 ff04 0008 00")


@pytest.mark.parametrize(
    ("request_", "fits"),
    [
        (job("0401 120a10 02 00de 000a 84 000000"), True),
        (job("0401 120a10 02 00df 000a 84 000000"), False),
        (job("0402" + "120a10 02 0070 000a 84 000000" * 2), False),
        (job("0501 120a10 02 00d4 000a 84 000000", "0004 06a0" + "01" * 212), True),
        (job("0501 120a10 02 00d5 000a 84 000000", "0004 06a8" + "01" * 213), False),
    ],
    ids=range(5),
)
def test_no_message_exceeds_the_agreed_size(block, request_, fits):
    caller = Caller()
    assert block.answer(job("f000 0001 0001 00f0"), caller)[0].endswith(h("00f0"))
    reply, written = block.answer(request_, caller)
    if fits:
        assert (reply[14], max(len(request_), len(reply))) == (0xFF, 240)
    else:
        assert (reply, written) == (h("3202 0000 0007 0000 0000 8500"), [])


@pytest.mark.parametrize("kind", [1, 7])
def test_every_function_is_answered_or_refused(block, kind):
    for code in range(256):
        if kind == 1:
            request = job(f"{code:02x} 00")
        else:
            request = job(f"000112 04 11 4{code // 16:x} {code % 16:02x} 00", "0a00 0000")
        reply, _ = answer(block, bytes([0x32, kind]) + request[2:])
        assert (reply[0], reply[4:6]) == (0x32, b"\0\7")


def test_the_cpu_runs_and_cannot_be_stopped(block):
    stop = job("29 0000000000 09" + b"P_PROGRAM".hex())
    assert answer(block, stop)[0] == h("3202 0000 0007 0000 0000 8104")
    request = h("3207 0000 0500 0008 0008 000112 04 11 44 01 00 ff09 0004 0424 0000")
    assert answer(block, request)[0] == h(
        "3207 0000 0500 000c 0020 000112 08 12 84 01 00 0000 0000"
        "ff09 001c 0424 0000 0014 0001 4302 ff 08" + "00" * 16
    )


def test_the_cpu_gives_its_order_number(block):
    request = h("3207 0000 0500 0008 0008 000112 04 11 44 01 00 ff09 0004 0011 0000")
    assert b"6ES7" in answer(block, request)[0]


@seeded
@given(pieces=garbled(FOUR_ITEMS))
def test_a_garbled_write_changes_only_what_it_reports(pieces):
    block = DataBlock(10, 16)
    try:
        written = answer(block, b"".join(pieces))[1]
    except ProtocolError:
        written = []
    assert len(block.data) == 16
    assert {n for n, byte in enumerate(block.data) if byte} <= {n for r in written for n in r}
