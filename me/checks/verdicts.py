"""From a run folder and its checks to its verdicts."""

from collections import Counter
from collections.abc import Sequence

from me.checks.check import Check
from me.files.parts import Part
from me.phrases import iso
from me.record.run import RunFolder, Verdict


def verdicts_of(checks: Sequence[Part[Check]], run: RunFolder) -> list[Verdict]:
    verdicts = []
    names: Counter[str] = Counter()
    for check in checks:
        judgements = check.instance.judge(run)
        for passed, reason, figures, subject in judgements:
            name = subject or check.settings["type"]
            if check.instance.name:
                name = f"{check.instance.name}, {subject}" if subject and len(judgements) > 1 else check.instance.name
            names[name] += 1
            figures = {"type": check.settings["type"]} | figures
            verdicts.append(Verdict(name if names[name] == 1 else f"{name} {names[name]}", passed, reason, figures))
    if unsolved := run.summary["events"].get("unsolved"):
        first = next(run.events_of("unsolved"))
        reason = f"{unsolved:,} of {run.summary['steps']:,} steps did not solve, the first at {iso(first['time'])}. "
        figures = {"unsolved_steps": unsolved, "failed_at": first["time"]}
        verdicts.append(Verdict("power flow", False, reason + first["message"], figures))
    return verdicts
