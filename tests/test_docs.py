"""Runs the docs' examples in an empty folder.

A block that names a file after its language is written to that file, and an `sh` block is run. A `yaml` block with no
file is a part of the starter scenario, and must be valid there.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from me.core.edm_core import EDMCore
from me.core.starter import write_starter
from me.files.yaml_file import parse_value
from tests.scenarios import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN = ["README", "running", "derms", "extending", "ci", "scenario", "checks", "devices", "links", "sweeps", "rt-opf"]
RUN += ["comparing", "pytest"]
RUN += ["commands", "der-services", "limits", "inverters", "debugging"]
RUN += ["export-limits", "ieee2030-5", "ieee2030-5-server", "ieee2030-5-clients"]
RUN += ["pem", "frequency", "transactive", "protocols", "sunspec", "openadr", "own-feeder", "messages"]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[] if page.stem == "README" else pytest.mark.long)
        for page in PAGES
        if page.stem in RUN
    ],
)
def test_a_pages_examples_work(study, page):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    tried = 0
    for language, file, text in re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        if file:
            study.write(file, text)
        elif language == "sh":
            result = subprocess.run(["bash", "-ec", text], env=environment, capture_output=True, text=True)
            assert result.returncode == 0, text + result.stdout + result.stderr
            tried += 1
        elif language == "yaml":
            with EDMCore(write_starter(study.folder / f"starter-{tried}"), parse_value(text, page.name)):
                tried += 1
    assert tried


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links_and_source_files_exist(page):
    text = page.read_text()
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for name, file in re.findall(r"^\| `(\w+)` \| `(me/\S+\.py)` \|", text, re.MULTILINE):
        assert f"class {name}" in (ROOT / file).read_text()
