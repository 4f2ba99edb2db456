"""What a run imports, in a process of its own."""

import subprocess
import sys

import pytest

from tests.scenarios import ME

WITH_A_SERIES = """
import me, os, pandas as pd
from altdss import altdss
class Source(me.DERSource):
    def ders(self):
        engine = altdss.NewContext()
        engine("new circuit.own; new loadshape.day; new load.a; new load.b".replace(";", "\\n"))
        engine.Load.batch().Daily = pd.Series(["day", "default"])
        assert [load.Daily_str for load in engine.Load] == ["day", "default"]
        assert "OPENBLAS_THREAD_TIMEOUT" not in os.environ
        return [me.DER("own", "675")]
    def power(self, time):
        return [0]
"""


@pytest.mark.long
def test_the_smallest_run_imports_nothing_that_it_can_do_without(study):
    command = [sys.executable, "-X", "importtime", *ME[1:], "run", "--config", study.scenario(), "--out", "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0
    assert (study.folder / "out/report.html").exists()
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pyarrow.parquet" in loaded  # so the fork's imports are seen too
    packages = {name.partition(".")[0] for name in loaded}
    assert not packages & {"pandas", "scipy", "plotly", "pvlib", "fastapi", "starlette", "rich", "psutil", "aiohttp"}
    assert not loaded & {"pyarrow._compute", "me.derms.session", "me.derms.interface", "me.checks.delivery"}


@pytest.mark.long
def test_a_users_class_has_pandas_altdss_and_the_environment_as_anywhere_else(study, monkeypatch):
    monkeypatch.delenv("OPENBLAS_THREAD_TIMEOUT", raising=False)
    study.write("source.py", WITH_A_SERIES)
    done = study.me("run", "--config", study.scenario(der_sources=[{"type": "source.py:Source"}]))
    assert done.returncode == 0, done.stderr
