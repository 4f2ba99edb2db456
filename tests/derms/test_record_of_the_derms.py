"""Which DERMS a run has tested."""

import hashlib

import pytest

from tests.derms.test_programs import UNTIL_DONE

CLASS = """
import importlib, json, me, numpy, {name}_gain
importlib.import_module("{name}_by_text")
class D(me.DERMS):
    def step(self, observation):
        pass
"""


def digests(*files):
    return {str(file): f"sha256:{hashlib.sha256(file.read_bytes()).hexdigest()}" for file in files}


def test_with_no_derms_it_is_null_and_one_that_ships_has_no_files(study):
    assert study.run().summary["derms"] is None
    assert study.run(derms={"type": "proportional"}).summary["derms"] == {"type": "proportional", "files": {}}


@pytest.mark.parametrize(("name", "suffix"), [("by_file", ".py"), ("by_module", "")])
def test_a_class_has_its_file_and_the_modules_that_it_imports_from_beside_it(study, name, suffix):
    own = study.write(f"{name}.py", CLASS.format(name=name))
    imported = [
        study.write(f"{name}_gain/__init__.py", "from . import table"),
        study.write(f"{name}_gain/table.py", "GAIN = 1"),
    ]
    by_text = study.write(f"{name}_by_text.py", "")
    study.write("unused.py", "")
    first, second = (study.run(derms={"type": f"{name}{suffix}:D"}) for _ in range(2))
    assert first.summary["derms"] == {"type": f"{own if suffix else name}:D", "files": digests(own, *imported, by_text)}
    assert second.summary["derms"]["files"].items() >= digests(own, *imported).items()
    assert f"{name}.py {digests(own)[str(own)][:19]}" in (first.folder / "report.html").read_text()


@pytest.mark.long
def test_a_program_has_its_command_and_the_files_in_it_as_they_were_before_it_ran(study):
    script = study.write("code/derms.py", f"import sibling\nopen('gain.json', 'w').close()\n{UNTIL_DONE}")
    before = digests(script, study.write("code/sibling.py", ""), study.write("gain.json", "5"))
    command = ["python", "code/derms.py", "--gain=gain.json", "--fast"]
    run = study.run(derms={"type": "http", "command": command, "protocols": []})
    assert run.summary["derms"] == {"type": "http", "command": command, "folder": str(study.folder), "files": before}
