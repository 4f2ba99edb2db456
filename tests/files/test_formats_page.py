import re

import yaml

from tests.scenarios import ROOT, powers


def test_the_examples_of_the_manual_run_together(study):
    examples = re.findall(r"```(?:csv|xml) (\w+)\n(.*?)```", (ROOT / "docs/formats.md").read_text(), re.DOTALL)
    files = {name: study.write("rwh/DER1_Bus671.csv" if name == "heater" else name, text) for name, text in examples}
    run = study.run(
        model__der_ems=files["ders"],
        model__make_missing_der_ems=True,
        model__topology=files["topology"],
        model__loads={"profile": files["profile"]},
        der_sources=[{"type": "historical", "path": files["historical"]}, {"type": "rwh", "path": "rwh"}],
        grid_operator={"schedule": files["schedule"], "signals": [{"group": "group-2", "path": files["signal"]}]},
        checks=[{"type": "matches", "reference": files["expected"], "tolerance": 0.01}],
    )
    assert run.passed, run.checks
    assert (powers(run, "home")[-1], powers(run, "shop", "requested_p_w")[-1]) == (4500, 11e3)
    assert powers(run, "DER1", "q_var")[0] == 100
    asked = run.groups.groupby("group").requested_change_w.last()
    assert (asked["group-1"], asked["group-2"]) == (-20e3, 15e3)


def test_the_examples_of_a_curve_and_of_limits_say_what_the_manual_says(study):
    examples = dict(re.findall(r"```(?:csv|xml) (\w+)\n(.*?)```", (ROOT / "docs/formats.md").read_text(), re.DOTALL))
    limits = [
        {"type": kind, "path": study.write("l.csv", examples["limits"])} for kind in ("export_limit", "import_limit")
    ]
    run = study.run(grid_operator={"schedule": study.write("s.xml", examples["kinds"]), "services": limits})
    assert [each.request.keys() for each in run.services] == [
        {"curve": [[0.92, -0.44], [1.08, 0.44]]},
        {"limit_w": None, "limits_w": {"671": 1500}},
        {"limit_w": None, "limits_w": {"671": 10_000}},
    ]


def test_the_example_of_meter_data_draws_what_its_page_says(study):
    page = (ROOT / "docs/meter-data.md").read_text()
    study.write("ami.csv", re.search(r"```csv ami\n(.*?)```", page, re.DOTALL)[1])
    keys = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    steps = {"start_time": "2024-06-01T12:00:00Z", "duration": 1800, "timestep": 900, "measurement_interval": 900}
    assert list(powers(study.run(simulation=steps, **keys), "0042")) == [2000, 3000]
