"""Damage a run's record with atheris: python fuzz/record.py [-max_total_time=SECONDS] [FINDING]...

An input chooses a file, a place in it, and the bytes that go there. Reading the record may raise InputError, and
anything else is a finding.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["me.derms.recording", "me.record.steps"]):
    import me
    from me.derms.recording.reader import NeverAsked, Recording

ROOT = Path(__file__).parent.parent


def read(run):
    recording = Recording(run)
    for time in recording.times[:: len(recording.times) // 3 + 1].tolist():
        recording.observation(time).to_json()
        recording.truth(time)
        recording.commands(time)
    recording.der_curves(next(iter(run.site.ders)))
    with suppress(NeverAsked):
        dict(recording.site)


def main(folder):
    scenario = ROOT / "config/acceptance/limits/overloaded_transformer.yaml"
    run = me.run(scenario, out=folder, overrides={"checks": None, "links": [{"path": "commands", "delay": 2}]})
    files = {path: path.read_bytes() for path in sorted((folder / "observations").iterdir())}

    def damage(data):
        if len(data) < 5:
            return
        path, content = list(files.items())[data[0] % len(files)]
        at, patch = int.from_bytes(data[1:4]) % len(content), data[4:]
        path.write_bytes(content[:at] + patch + content[at + len(patch) :])
        with suppress(me.InputError):
            read(run)
        path.write_bytes(content)

    (findings := ROOT / "runs/fuzz").mkdir(parents=True, exist_ok=True)
    options = ["-max_total_time=600", "-timeout=20", "-max_len=12", "-len_control=0", f"-artifact_prefix={findings}/"]
    atheris.Setup([sys.argv[0], *options, *sys.argv[1:]], damage)
    atheris.Fuzz()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch) / "run")
