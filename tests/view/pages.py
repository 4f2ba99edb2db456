"""Run folders as they are while a run goes, and the page's server in this process."""

import json
import shutil
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import contextmanager

from me.files.yaml_file import read_yaml
from me.findings import Findings
from me.hosting.server import HTTPServer
from me.record.run import Run
from me.view.provisional import verdicts_so_far
from me.view.routes import page_app
from me.view.shown_run import ShownRun
from me.view.so_far import SoFar


def as_though_going(run, with_twin=True):
    """Give a finished run the summary that it began with."""
    baseline = run.summary["baseline"]
    baseline = {"kind": "before", "why": "the run did not finish"} if run.partial_twin else baseline
    summary = run.summary | {"status": "running", "steps": 0, "checks": [], "baseline": baseline, "events": {}}
    (run.folder / "summary.json").write_text(json.dumps(summary))
    if not with_twin:
        shutil.rmtree(run.folder / "twin")
    return Run(run.folder)


def standings(going, steps):
    """The provisional verdicts after some steps, by name."""
    scenario, run = read_yaml(going.folder / "scenario.resolved.yaml", Findings()), SoFar(going, steps)
    found = verdicts_so_far(run, scenario, list(range(len(scenario.data["checks"]))), run.until)
    return {each.verdict.name: each for each in found}


class Client:
    def __init__(self, url):
        self.url = url.rstrip("/")
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(self, route, method="GET", headers=None, **query):
        """The status, the headers and the text of the answer."""
        address = self.url + route + f"?{urllib.parse.urlencode(query)}" * bool(query)
        try:
            answer = self._opener.open(
                urllib.request.Request(address, method=method, headers=headers or {}), timeout=60
            )
        except urllib.error.HTTPError as refusal:
            answer = refusal
        with answer:
            return answer.status, answer.headers, answer.read().decode()

    def get(self, route, **query):
        status, _, text = self.ask(route, **query)
        assert status == 200, text
        return json.loads(text)

    def pieces(self, **query):
        """Once all are drawn."""
        for _ in range(1200):
            if (state := self.get("/state", **query)).get("whole"):
                assert "cannot be shown" not in state["pieces"]["header"]["html"], state["pieces"]["header"]["html"]
                return state["pieces"]
            time.sleep(0.05)
        raise AssertionError("the page was never whole")


@contextmanager
def served(*folders):
    server = HTTPServer("test")
    server.start(page_app([ShownRun(folder) for folder in folders]))
    try:
        yield Client(server.url)
    finally:
        server.close()
