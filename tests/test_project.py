import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.scenarios import ROOT


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.long
def test_it_works_when_installed_outside_the_checkout(tmp_path, source):
    def call(*command, cwd=tmp_path):
        result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    copy = tmp_path / "checkout"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".venv", ".peers", ".git", "runs", ".*_cache", "__pycache__", "tests")
    )
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "--no-build-isolation", copy)
        (target,) = tmp_path.glob("*.whl")
    else:
        for command in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-m", "t"],
        ):
            call("git", *command, cwd=copy)
        target = f"git+{copy.as_uri()}"
    call(*pip, "install", "--no-deps", "--no-build-isolation", "--target", "site", target)
    shutil.rmtree(copy)

    # Without `site`, the editable install of the checkout is out of sight, and only the dependencies are borrowed.
    paths = [str(tmp_path / "site"), sysconfig.get_path("purelib")]
    command = [sys.executable, "-S", "-c", f"import sys; sys.path[:0] = {paths!r}; exec(open('site/bin/me').read())"]
    call(*command, "init", "study")
    assert "passed" in call(*command, "run", "--config", Path("study/scenario.yaml"))

    # Of the installed suite one scenario of each depth stays, which shows as well as all that their files are found.
    for scenario in (tmp_path / "site/me/_shipped/config/acceptance").rglob("*.yaml"):
        if scenario.stem not in ("peak_shaving", "export_limit"):
            scenario.unlink()
    shutil.copy(ROOT / "examples/http_derms.py", tmp_path / "mine.py")
    said = call(*command, "accept", "--set", "derms={type: http, command: [python, mine.py]}", "--out", "accepted")
    assert "2 of 2 scenarios passed" in said
    assert "mine.py" in (tmp_path / "accepted/report.html").read_text()
