"""What the tables `messages` and `peers` keep of the exchanges that they are offered."""

import gzip
import sys
import time
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from me.clock import Clock
from me.findings import Findings
from me.record.context import Context
from me.record.journal import Journal


class Record:
    """Of a run of 1,000 s."""

    def __init__(self):
        self.journal = Journal(Findings(), 0)
        self.log = Context(Clock(0, 1, 1000, 1), self.journal, 0, "own").log_exchange

    def rows(self, table="messages"):
        self.journal.messages.close()
        return self.journal.take_unwritten(table)


def kept(body):
    record = Record()
    record.log("a", "put", "ok", request_body=body)
    return record.rows()[0][4]


def test_only_an_exchange_that_equals_its_peers_last_of_that_request_is_left_out():
    record = Record()
    offered = ["a x 1", "a y 1", "a x 1", "b x 1", "a x 2", "a x 1", "a x 1"]
    for record.journal.time, words in enumerate(offered):
        peer, request, body = words.split()
        record.log(peer, request, "ok", answer_body=body)
    rows = record.rows()
    assert [row[0] for row in rows] == [0, 1, 3, 4, 5] and rows[2] == (3, "own", "b", "x", "", "ok", "1")
    assert record.rows("peers") == [(0, "own", "a", 1), (2, "own", "a", 2), (3, "own", "b", 1), (6, "own", "a", 3)]


@pytest.mark.parametrize(
    ("body", "shown"),
    [
        (b"x" * 8000, "x" * 8000),
        (b"x" * 52_113, "x" * 8000 + "… [cut from 52,113 bytes]"),
        (bytearray(b"\x00\xffa\x1b[2J"), r"\x00\xffa\x1b[2J"),
        ("é\r\n\ud800", "é\n\\ud800"),
        ("<pIN>111115</pIN>".encode("utf-16"), "<pIN>[hidden]</pIN>"),
        (gzip.compress(b""), "[20 bytes, packed with gzip]"),
    ],
    ids=["whole", "cut", "binary", "text", "utf-16", "gzip"],
)
def test_a_body_is_readable_and_says_if_it_was_cut(body, shown):
    assert kept(body) == shown


def test_a_flood_fills_only_its_own_share_and_leaves_room_until_the_end():
    record = Record()
    for record.journal.time in range(0, 1000, 10):
        for number in range(30 if record.journal.time else 2000):
            record.log("a", "read", "ok", answer_body=f"{record.journal.time} {number}".ljust(8000))
    record.log("a", "write", "ok", kind="write")
    record.log("a", "write", "no", kind="refused")
    record.log("a", "read", "ok", protocol="other")
    *polls, write, failure, other = record.rows()
    assert 7_700_000 < sum(len(row[6]) for row in polls) <= 8_000_000
    assert {row[0] for row in polls} == set(range(0, 1000, 10))
    assert (write[5], failure[5], other[1]) == ("ok", "no", "other")
    ((_, kind, subject, message),) = record.rows("events")
    assert (kind, subject) == ("capped", "own") and "polls" in message
    assert sum(row[3] for row in record.rows("peers")) == 2000 + 99 * 30 + 3


def test_an_exchange_that_the_cap_left_out_is_no_reason_to_leave_out_its_repeat():
    record = Record()
    for number in range(600):
        record.log("a", f"read {number}", "ok", answer_body=" " * 8000)
    record.journal.time = 500
    record.log("a", "read 599", "ok", answer_body=" " * 8000)
    assert [row[0] for row in record.rows() if row[3] == "read 599"] == [500]


def test_a_peer_has_a_row_at_once_and_then_every_ten_seconds_and_one_that_never_answers_has_none():
    record, taken = Record(), []
    for record.journal.time in range(100):
        record.log("gone", "read", "none", kind="unanswered")
        if record.journal.time < 25:
            record.log("a", "read", "ok")
        taken += [(record.journal.time, row[0], row[3]) for row in record.journal.take_unwritten("peers")]
    assert taken == [(0, 0, 1), (11, 10, 10), (21, 20, 10), (31, 24, 4)]


def test_rows_from_many_threads_are_in_order_of_time_and_none_is_lost():
    def talk(peer):
        for number in range(1000):
            record.log(f"{peer}-{number // 100}", str(number), "ok")

    record, interval = Record(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            talking = [pool.submit(talk, peer) for peer in "abcd"]
            while not all(each.done() for each in talking):
                record.journal.time += 1
    finally:
        sys.setswitchinterval(interval)
    messages, peers, counts = record.rows(), record.rows("peers"), Counter()
    for _, _, peer, count in peers:
        counts[peer] += count
    assert len(messages) == 4000 and list(counts.values()) == [100] * 40
    for rows in (messages, peers):
        assert [row[0] for row in rows] == sorted(row[0] for row in rows)


@pytest.mark.long
def test_memory_is_bounded_for_any_number_of_peers_and_paths():
    def flood(numbers):
        for number in numbers:
            record.log(f"{number}{'p' * 2000}", f"GET /{number}{'q' * 2000}", "404", kind="refused")
        record.journal.take_unwritten("messages")
        peers.update({row[2][:6]: row[3] for row in record.journal.take_unwritten("peers") if row[2] == "others"})
        return tracemalloc.get_traced_memory()[0]

    record, peers = Record(), Counter()
    tracemalloc.start()
    try:
        first, second = flood(range(25_000)), flood(range(25_000, 50_000))
    finally:
        tracemalloc.stop()
    assert first < 50e6 and second - first < 1e5
    assert peers["others"] + record.rows("peers")[0][3] == 30_000


def test_a_kind_that_does_not_exist_is_named():
    with pytest.raises(ValueError, match="'read', and not one of poll, write, refused, unanswered"):
        Record().log("a", "x", kind="read")


@pytest.mark.parametrize(
    ("sent", "shown"),
    [
        ("/a?access_token=S&keys=ders&api-key=S&pin=S", "/a?access_token=#&keys=ders&api-key=#&pin=#"),
        ('{"Password": "S\\"S", "p_w": 1}', '{"Password": #, "p_w": 1}'),
        ('{"pin":123455,"privateKey":{"d":"S"},"tokens":["S","S"]}', '{"pin":#,"privateKey":#,"tokens":#}'),
        ('{"note": "{\\"secret\\": \\"S S\\"}"}', '{"note": "{\\"secret\\": #}"}'),
        ("{'client_secret': 'S', 'a': 1}", "{'client_secret': #, 'a': 1}"),
        ('{"token": "S, cut', '{"token": #'),
        ("<sep:pIN> 111115 </sep:pIN><mRID>1</mRID>", "<sep:pIN>#</sep:pIN><mRID>1</mRID>"),
        ('<password a="1"><![CDATA[S<S]]></password><b apiKey="S"/>', '<password a="1">#</password><b apiKey=#/>'),
        ("Cookie: a=S; b=S\nAuthorization: Basic S\nHost: h", "Cookie: #\nAuthorization: #\nHost: h"),
        ('["Bearer S.S-S"]', '["Bearer #"]'),
        ("https://me:S@host/a@b", "https://#@host/a@b"),
        ("-----BEGIN EC PRIVATE KEY-----\nS\n-----END EC", "-----BEGIN EC PRIVATE KEY-----#-----END EC"),
        ("-----BEGIN PRIVATE KEY-----\\nS", "-----BEGIN PRIVATE KEY-----#"),
    ],
)
def test_a_secret_is_hidden_by_its_name_or_form(sent, shown):
    assert kept(sent) == shown.replace("#", "[hidden]")


def test_names_that_only_look_like_those_of_secrets_keep_their_values():
    body = '{"turkey": 1, "pin-1": {"p_w": 2}, "spin": 3, "keys": 4, "bypass": 5} <pIN/>6 <mapping>7</mapping>'
    assert kept(body) == body


def test_a_secret_that_me_knows_is_hidden_under_any_name_in_any_spelling_and_at_a_cut(monkeypatch):
    monkeypatch.setenv("ME_TOKEN", 'op"en&se same')
    assert kept('op"en&se same op\\"en&se same op%22en%26se+same op"en&amp;se same') == " ".join(["[hidden]"] * 4)
    assert kept("x" * 7990 + 'op"en&se same').endswith("x[hidden]… [cut from 8,003 characters]")


def test_an_event_that_quotes_a_peer_has_no_secret(monkeypatch):
    monkeypatch.setenv("ME_TOKEN", "Sesame")
    (record := Record()).journal.event("refused", "sesame", 'There is no DER "Sesame" at /a?pin=1')
    assert record.rows("events") == [(0, "refused", "[hidden]", 'There is no DER "[hidden]" at /a?pin=[hidden]')]


def test_no_body_takes_long_to_search():
    began = time.process_time()
    for piece in ("<a", "<pin ", "://", "pin", 'pin":', "pin=[", "<pin><![CDATA[", "-----BEGIN ", " ", "\\"):
        kept("@ bearer private key pin " + piece * 8000)
    assert time.process_time() - began < 1
