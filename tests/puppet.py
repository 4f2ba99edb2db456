"""A DERMS that a test plays, in lock-step with the run, so that nothing rests on the wall clock."""

import json
import time
from pathlib import Path

import me
from me.core.edm_core import EDMCore

_TIMEOUT_S = 60
_playing = {}


class Puppet(me.DERMS):
    def start(self, site):
        self.site, self.script = site, None

    def step(self, observation):
        self.now = observation
        self.script = self.script or _playing["script"](self)
        try:
            return next(self.script)
        except StopIteration:
            _playing["finished"] = True
        except BaseException as error:
            _playing["error"] = error
            raise

    @property
    def addresses(self):
        return json.loads((Path(_playing["out"]) / "protocols.json").read_text())

    @property
    def second(self):
        return self.now.time - self.site.start_time

    def until(self, second):
        while self.second < second:
            yield


def play(study, script, *protocols, **keys):
    """`script(puppet)` is a generator. Each `yield` ends a step, and may give commands."""
    out = study.folder / f"out-{len(list(study.folder.glob('out-*')))}"
    _playing.clear()
    _playing.update(script=script, out=out)
    derms = {"type": "tests.puppet:Puppet", "timeout": 10 * _TIMEOUT_S, "protocols": list(protocols)}
    with EDMCore(study.scenario(derms=derms, **keys), {}) as core:
        run = core.run(out, report=False)
    if "error" in _playing:
        raise _playing["error"]
    assert _playing.get("finished"), "the run ended before the script did"
    return run


def wait_until(condition):
    deadline = time.monotonic() + _TIMEOUT_S
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
