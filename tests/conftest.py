import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

import me.model.opendss  # noqa: F401 - loads OpenDSS before any test module does
from tests.scenarios import ROOT, Study, unavailable

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")
gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def reference():
    """Other people's files, which are read where they are and are no part of the project."""
    folder = Path(os.environ.get("ME_REFERENCE", ROOT.parent / "shared" / "reference"))
    if not folder.is_dir():
        unavailable(f"the reference files are not in {folder} (see docs/development.md)")
    return folder


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Study(tmp_path)


@pytest.fixture(autouse=True)
def _reports_without_plotly(request, monkeypatch):
    """Its 5 MB take a third of a small run's time, and only a browser reads them."""
    if request.path.parent.name not in ("report", "studies"):
        monkeypatch.setattr("me.report.page.plotly_js", str)
