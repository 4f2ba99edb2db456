import subprocess
import sys

from tests.scenarios import ROOT

CAMPAIGN = """
1.1:
  - python -c "import sys, pathlib; pathlib.Path(sys.argv[1], 'made').touch()" {out}
1.10:
  - {run: python -c "raise SystemExit(1)", exit: 1}
  - {run: python -c "raise SystemExit(1)", exit: [0, 1]}
2:
  - python -c "raise SystemExit(1)"
"""


def reproduce(study, *arguments):
    study.write("config/paper/campaign.yaml", CAMPAIGN)
    places = ["--config", study.folder / "config", "--out", study.folder / "out"]
    command = [sys.executable, "-m", "benchmarks.reproduce", *places, *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_a_part_runs_alone_in_an_emptied_folder(study):
    study.write("out/paper/1.1/stale", "")
    assert reproduce(study, "1.1").returncode == 0
    assert [path.relative_to(study.folder).as_posix() for path in study.folder.glob("out/*/*/*")] == [
        "out/paper/1.1/made"
    ]
    assert reproduce(study, "--list", "paper/1").stdout.split() == ["paper/1.1", "paper/1.10"]


def test_only_a_command_that_ends_otherwise_than_expected_fails_the_campaign(study):
    result = reproduce(study)
    assert (result.returncode, result.stdout.splitlines()[-1]) == (1, "Not as expected: paper/2.")


def test_an_unknown_part_is_refused_with_the_known_ones(study):
    result = reproduce(study, "3")
    assert result.returncode == 2
    assert "there is no part 3. Choose from paper/1.1, paper/1.10, paper/2." in result.stderr
