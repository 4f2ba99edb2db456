"""Each refusal is made in a process with a cap on its memory and its processor time."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import me
from me.core import configuration
from tests.scenarios import Study

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")

# The memory that the process may gain is half of what the unpacked files would take.
CAPPED = """
import json, resource, sys, openpyxl, psutil, pyarrow.parquet, me, me.core.edm_core, me.inputs.historical
room = psutil.Process().memory_info().data + 2**29
resource.setrlimit(resource.RLIMIT_DATA, (room, room))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for scenario in sys.argv[1:]:
    try:
        me.run(scenario)
    except me.InputError as error:
        print(json.dumps([scenario, error.faults]))
"""
HEADER = b"Time,a,a_loc\n"


def sparse(study, name, size):
    with study.write(name, HEADER).open("r+b") as file:
        file.truncate(size)
    return name


def zip_that_unpacks_to(size):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/sharedStrings.xml", "")
        archive.infolist()[0].file_size = size
    return file.getvalue()


def parquet_of_zeros(rows, columns):
    file = io.BytesIO()
    pq.write_table(pa.table([np.zeros(rows, dtype=bool)] * columns, names=list(map(str, range(columns)))), file)
    return file.getvalue()


def past_the_limits(study):
    """For each case its scenario, and what the message must say."""

    def table(name, content):
        path = study.write(name, content) if content else name
        return study.scenario(f"{name}.yaml", der_sources=[{"type": "historical", "path": path}])

    def xml(name, content):
        return study.scenario(f"{name}.yaml", model__topology=study.write(name, content) if content else name)

    aliases = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
    entities = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "&e{n};&e{n};">' for n in range(35))
    for depth in range(60):
        study.write(f"{depth}.dss", f"Redirect {depth + 1}.dss")
    return {
        table(sparse(study, "large.csv", 2**30 + 1), None): "holds more than 1,024 MiB",
        table("bomb.gz", gzip.compress(b"0" * 2**20) * 1025): "unpacks to more than 1,024 MiB",
        table("bomb.xlsx", zip_that_unpacks_to(2**30 + 1)): "unpacks to more than 1,024 MiB",
        table("bomb.parquet", parquet_of_zeros(10**6, 51)): "more than 50,000,000 cells",
        table("ragged.csv", HEADER + b"1,1,1\n" * 10_000 + b"1," * 10_000): "more than 50,000,000 cells",
        table("name.csv", b"Time,a" + b" " * 100_000 + b"b\n1,1"): "over 1,000 characters",
        xml(sparse(study, "large.xml", 64 * 2**20 + 1), None): "holds more than 64 MiB",
        xml("deep.xml", "<a>" * 51 + "</a>" * 51): "nested more than 50 levels",
        xml("deeper.xml", "<a>" * 100_000 + "</a>" * 100_000): "nested more than 50 levels",
        xml("laughs.xml", f"<!DOCTYPE a [{entities}]><a>&e35;</a>"): "declares entities",
        study.folder / sparse(study, "large.yaml", 4 * 2**20 + 1): "holds more than 4 MiB",
        study.write("deep.yaml", "a: " + "[" * 51 + "]" * 51): "nested more than 50 levels",
        study.write("deeper.yaml", "- " * 100_000): "nested more than 50 levels",
        study.write("loop.yaml", "a: &a [*a]"): "nested more than 50 levels",
        study.write("aliases.yaml", aliases): "more than 1,000,000 values",
        study.write("texts.yaml", f"a: &a {'x' * 50_000}\nname: [{'*a,' * 2001}]"): "more than 1,000,000 values",
        study.scenario("request.yaml", simulation__file=sparse(study, "Config.txt", 2**20 + 1)): "more than 1 MiB",
        study.scenario("ders.yaml", der_sources=[{"type": "pv", "at": 675, "count": 10**6}] * 50): "at most 1,000,000",
        study.scenario("steps.yaml", simulation__duration=10**8 + 1): "at most 100,000,000 steps",
        study.scenario("duration.yaml", simulation__duration="9" * 100_000): "is not a duration",
        study.scenario("redirects.yaml", model__feeder="0.dss"): "50 within each other",
    }


@pytest.mark.long
def test_input_past_a_limit_is_refused_clearly_in_little_memory_and_time(tmp_path):
    cases = past_the_limits(Study(tmp_path))
    done = subprocess.run([sys.executable, "-c", CAPPED, *cases], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    errors = dict(map(json.loads, done.stdout.splitlines()))
    for scenario, message in cases.items():
        assert [message in error for error in errors[str(scenario)]] == [True], errors[str(scenario)]


def test_the_ders_of_all_sources_count_towards_the_limit(study, monkeypatch):
    monkeypatch.setattr(configuration, "MAX_DERS", 2)
    sources = study.replay(a=("675", {0: 1}))
    assert study.run(der_sources=[*sources, {"type": "pv", "at": 675}]).passed
    with pytest.raises(me.InputError, match="have 3 DERs, and a run has at most 2"):
        study.run(der_sources=[*sources, {"type": "pv", "at": 675, "count": 2}])


def test_a_body_past_the_limit_gets_413_and_the_run_goes_on(study):
    derms = """
import http.client, os
server = http.client.HTTPConnection(os.environ["ME_URL"].removeprefix("http://"), timeout=60)
for size in (32 * 2**20 + 1, 32 * 2**20):
    server.request("POST", "/v1/step", b"{}".ljust(size))
    answer = server.getresponse()
    print(answer.status, answer.read()[:45])
"""
    run = study.run(simulation__duration=1, derms={"type": "http", "command": [sys.executable, "-c", derms]})
    refused, taken = (run.folder / "derms.log").read_text().splitlines()
    assert refused.startswith("""413 b'{"detail":"The body is larger than 32 MiB""")
    assert (taken[:3], run.status) == ("200", "passed")
