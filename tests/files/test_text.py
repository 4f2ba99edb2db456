import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from me.errors import InputError
from me.files.text import decode, text_of

# Short texts and rare characters, which a guess by letter frequency gets wrong.
WESTERN = [
    "",
    "on",
    "P,4500",
    "€",
    "±5",
    "name: µ\n",
    "# 20°C\nP,4500\n",
    "Time;Î;Î_loc\n" + "1570039200;1;675\n" * 300,
]
OTHERS = ["P,−4500\n", "Time,住宅,Łódź\n", "# coding: cp1252\nname: café\n"]


@pytest.mark.parametrize("text", WESTERN + OTHERS, ids=lambda text: ascii(text[:12]))
def test_unicode_reads_back_equal(text):
    assert decode(text.encode()) == text
    for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        assert decode(f"\ufeff{text}".encode(encoding)) == text


@pytest.mark.parametrize("text", WESTERN, ids=lambda text: ascii(text[:12]))
def test_windows_1252_reads_back_equal_even_after_the_bom_of_utf_8(text):
    assert decode(text.encode("cp1252")) == decode(codecs.BOM_UTF8 + text.encode("cp1252")) == text


@given(st.text(st.characters(codec="utf-8", exclude_characters="\r\x1a\ufeff")))
def test_utf_8_is_never_taken_for_another_encoding(text):
    assert decode(text.encode()) == text


def test_one_accent_at_the_end_of_a_long_file_is_read():
    text = "1570039200,1500,675\n" * 50_000 + "# 5 €"
    assert decode(text.encode()) == decode(text.encode("cp1252")) == text


@given(st.binary())
def test_any_bytes_leave_the_last_line_of_a_log_readable(start):
    assert decode(b"log " + start + b"\nout of memory").endswith("\nout of memory")


def test_line_endings_joined_files_and_the_end_mark_of_dos_leave_no_trace():
    assert decode(b"a\r\nb\rc\r\r\n\xef\xbb\xbfd\n\x1a") == "a\nb\nc\nd\n"


@pytest.mark.parametrize(
    "data",
    [b"P,45\x00\x00", b"\x89PNG\r\n\x1a\n\x00", *("P,4500".encode(name) for name in ("utf-16-le", "utf-16-be"))],
)
def test_bytes_that_hold_a_nul_are_refused(data):
    with pytest.raises(InputError, match=r"in\.csv is not a text file, or is UTF-16 with no BOM\. Save it"):
        text_of(data, Path("in.csv"))
