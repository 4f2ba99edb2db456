"""A program that was written against a release works in every later one."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "program", sorted(Path(__file__).parent.glob("*/program.py")), ids=lambda path: path.parent.name
)
def test_a_program_of_a_release_works_unchanged(program, tmp_path):
    result = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
