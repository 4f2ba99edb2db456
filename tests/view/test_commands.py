"""`me view` and `me run --watch` as processes."""

import json
import os
import pty
import re
import signal
import socket
import subprocess

import psutil
import pytest

from me.hosting.sockets import free_port
from tests.scenarios import ME, ROOT
from tests.view.pages import Client

pytestmark = pytest.mark.long
FAILING = [{"type": "voltage", "max_pu": 1.0}]


def is_served(url):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(url.strip("/\n").rpartition(":")[2]))) == 0


def test_view_prints_its_address_and_serves_until_ctrl_c(study):
    port = free_port()
    command = [*ME, "view", ROOT / "tests/releases/r44898d4/service", "--port", str(port)]
    environment = os.environ | {"BROWSER": f"touch {study.folder}/opened %s"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            assert (url := process.stdout.readline()) == f"http://127.0.0.1:{port}/\n"
            assert "format-1" in Client(url.strip()).pieces()["header"]["html"]
            taken = study.me("run", "--config", study.scenario(), "--watch", "--port", port)
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0 and not (study.folder / "opened").exists()
    assert taken.returncode == 2 and "--port: ME cannot listen" in taken.stderr and not (study.folder / "runs").exists()


@pytest.mark.parametrize(
    ("summary", "says"), [(None, "is not a run folder"), ("scenarios", "an acceptance suite"), ("limit", "a sweep")]
)
def test_a_folder_that_is_no_run_gets_a_message(study, summary, says):
    if summary:
        study.write("out/summary.json", json.dumps({"format_version": 1, summary: []}))
    done = study.me("view", "out")
    assert (done.returncode, done.stdout) == (2, "") and says in done.stderr


def test_away_from_a_terminal_a_watched_run_ends_by_itself_with_its_own_exit_code(study):
    done = study.me("run", "--config", study.scenario(checks=FAILING), "--watch")
    url = done.stdout.splitlines()[0]
    assert done.returncode == 1 and re.fullmatch(r"http://127\.0\.0\.1:\d+/", url) and not is_served(url)
    assert "Add --watch" in study.me("run", "--config", "scenario.yaml", "--port", 0).stderr


def test_in_a_terminal_the_page_of_several_runs_stays_until_ctrl_c(study):
    configs = [study.scenario("first.yaml", checks=FAILING), "--config", study.scenario("second.yaml")]
    browser = study.write("browser", f'#!/bin/sh\necho "$1" > {study.folder}/opened')
    browser.chmod(0o755)
    ours, theirs = pty.openpty()
    environment = os.environ | {"BROWSER": str(browser)}
    command = [*ME, "run", "--config", *configs, "--watch"]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as process:
        try:
            os.close(theirs)
            said = ""
            while "until Ctrl-C" not in said:
                said += os.read(ours, 4096).decode(errors="replace")
            page = Client(url := re.search(r"http://\S+/", said)[0])
            assert "first" in page.pieces(run=0)["header"]["html"]
            while page.get("/state")["title"] != "second: passed":
                assert process.poll() is None
            (server,) = (each for each in psutil.Process(process.pid).children(recursive=True) if not each.children())
            assert server.nice() > psutil.Process(process.pid).nice()
        finally:
            process.send_signal(signal.SIGINT)
    os.close(ours)
    assert process.returncode == 1 and not is_served(url)
    assert (study.folder / "opened").read_text() == f"{url}\n"


def test_the_server_ends_with_a_command_that_is_killed(study):
    command = [*ME, "run", "--config", study.scenario(simulation__pace=0.01), "--watch"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            page = Client(process.stdout.readline().strip())
            while page.get("/state")["run"] is None:
                assert process.poll() is None
            children = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.kill()
    _, left = psutil.wait_procs(children, 30)
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in left) and not is_served(page.url)
