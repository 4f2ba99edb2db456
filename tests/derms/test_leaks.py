"""A DERMS that opens connections or files and never closes them."""

import resource

import pytest

import me

BATTERIES = [{"type": "batteries", "count": 2, "at": 675}]
OVER_HTTP = """
import http.client, json, os, socket, sys, urllib.parse
pool, by = int(sys.argv[1]), sys.argv[2]
address, kept, step, done = urllib.parse.urlsplit(os.environ["ME_URL"]).netloc, {}, 0, False
others = json.load(open(os.environ["ME_PROTOCOLS"])) if by != "http" else None
while not done:
    if by == "sunspec":
        kept[step] = socket.create_connection(("127.0.0.1", others[by]["devices"][0]["port"]))
        kept[step].sendall(bytes.fromhex("00010000000601039c400002"))
        kept[step].recv(100)
    elif by == "openadr":
        kept[step] = http.client.HTTPConnection(urllib.parse.urlsplit(others[by]["url"]).netloc)
        kept[step].request("GET", "/")
        kept[step].getresponse().read()
    connection = kept.setdefault(-1 - step % max(pool, 1), http.client.HTTPConnection(address))
    connection.request("POST", "/v1/step", "{}")
    done, step = json.load(connection.getresponse())["done"], step + 1
    if not pool:
        connection.close()
"""
IN_PYTHON = """
import socket, me
kept = []
class D(me.DERMS):
    def __init__(self, each_step: int, closes: bool = False):
        self.each_step, self.closes = each_step, closes
    def step(self, observation):
        for _ in range(self.each_step):
            kept.append(socket.socket())
    def close(self):
        while self.closes and kept:
            kept.pop().close()
"""
FROM_A_THREAD = """
import contextlib, socket, threading, time, me
def leak(kept):
    while not time.sleep(0.001):
        with contextlib.suppress(OSError):
            kept.append(socket.socket())
class D(me.DERMS):
    def step(self, observation):
        threading.Thread(target=leak, args=([],), daemon=True).start()
"""
NO_POOL = 10**9


def over_http(study, steps, pool, by="http"):
    study.write("derms.py", OVER_HTTP)
    derms = {"type": "http", "command": ["python", "derms.py", str(pool), by]}
    derms["protocols"] = [] if by == "http" else [{"type": by}]
    return study.scenario(derms=derms, der_sources=BATTERIES, simulation__duration=steps)


def in_python(study, steps, source=IN_PYTHON, pace="fast", **keys):
    study.write("derms.py", source)
    return study.scenario(derms={"type": "derms.py:D"} | keys, simulation__duration=steps, simulation__pace=pace)


@pytest.mark.parametrize(
    ("steps", "pool", "by", "evidence"),
    [
        (20, NO_POOL, "http", "20 to the HTTP server are open, and their number rose all through the run"),
        (5000, NO_POOL, "http", "261 to the HTTP server were open at once"),
        (20, 1, "sunspec", "20 to the sunspec server are open"),
        (5000, 1, "sunspec", "261 to the sunspec server were open at once"),
        (5000, 1, "openadr", "261 to the openadr server were open at once"),
    ],
)
@pytest.mark.long
def test_a_new_connection_at_each_step_that_is_never_closed_fails_the_run(study, steps, pool, by, evidence):
    (verdict,) = me.run(over_http(study, steps, pool, by)).checks
    assert not verdict.passed and f"the DERMS leaked connections: {evidence}" in verdict.reason


@pytest.mark.parametrize("pool", [0, 100])
@pytest.mark.long
def test_closing_each_connection_or_keeping_a_pool_passes(study, pool):
    assert me.run(over_http(study, 400, pool)).passed


@pytest.mark.parametrize(
    "scenario",
    [
        lambda study: over_http(study, 5000, NO_POOL),
        lambda study: in_python(study, 5000, each_step=1),
        lambda study: in_python(study, 5000, each_step=1000),
        lambda study: in_python(study, 5, FROM_A_THREAD, pace=0.3),
    ],
    ids=["over HTTP", "in Python", "in one step", "while the tables are written"],
)
@pytest.mark.long
def test_with_few_descriptors_a_leak_still_gets_one_message_and_a_report(study, scenario):
    done = study.me(
        *("run", "--config", scenario(study), "--out", "out"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128)),
    )
    assert (done.returncode, done.stderr, done.stdout.count("the DERMS leaked connections")) == (1, "", 1)
    assert (study.folder / "out" / "report.html").exists()


def test_a_derms_in_python_may_keep_its_sockets_until_close_and_no_longer(study):
    assert me.run(in_python(study, 40, each_step=1, closes=True)).passed
    (verdict,) = me.run(in_python(study, 40, each_step=1)).checks
    assert "leaked connections or files" in verdict.reason and "after D.close()" in verdict.reason
