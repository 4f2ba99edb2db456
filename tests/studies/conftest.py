import json
from types import SimpleNamespace

import pandas as pd
import pytest
from typer.testing import CliRunner

from me.cli import app
from me.studies.runner import Runners


@pytest.fixture(scope="session")
def runners():
    shared = Runners(2)
    yield shared
    shared.stop()


@pytest.fixture
def sweep(study, runners, monkeypatch):
    """`me sweep` in this process, with runners that the tests share, since each takes a second to start."""
    kept = SimpleNamespace(do=runners.do, warm=lambda count: None, stop=lambda: None)
    monkeypatch.setattr("me.studies.sweep.Runners", lambda most: kept)

    def sweep(*words, out="out"):
        config, folder = study.folder / "scenario.yaml", study.folder / out
        where = [] if "--scheduler" in words or "--workers" in words else ["--workers", "1"]
        result = CliRunner().invoke(app, ["sweep", "--config", str(config), "--out", str(folder), *where, *words])
        ended = SimpleNamespace(code=result.exit_code, said=result.output, folder=folder)
        if (folder / "table.parquet").exists():
            ended.table = pd.read_parquet(folder / "table.parquet")
            ended.summary = json.loads((folder / "summary.json").read_text())
        return ended

    return sweep
