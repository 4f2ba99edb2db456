"""What a step hands on to the grid model and the log."""

import operator

import pytest

from me.edm.embedded.backend import EmbeddedEDM
from me.record.output_log import MCOutputLog


def test_a_step_in_which_nothing_changes_hands_on_the_arrays_of_the_step_before(study, monkeypatch):
    sent, logged, step, append = [], [], EmbeddedEDM.step, MCOutputLog.append

    def noting_step(edm, number, powers):
        sent.append(powers)
        return step(edm, number, powers)

    def noting_append(log, time, values):
        logged.append(values["ders"])
        append(log, time, values)

    monkeypatch.setattr(EmbeddedEDM, "step", noting_step)
    monkeypatch.setattr(MCOutputLog, "append", noting_append)
    study.run(der_sources=study.replay(a=("675", {0: 100, 2: 100 + 5j, 4: 0})))
    assert [each.tolist() for each in sent] == [[100], [100], [100 + 5j], [100 + 5j], [0], [0]]
    assert list(map(operator.is_, sent, sent[1:])) == [True, False, True, False, True]
    assert all(map(operator.is_, logged[2], logged[3]))


def test_groups_that_overlap_each_have_the_sum_of_their_own_ders(study):
    groups = {"one": ["675", "671"], "two": ["671", "611"], "empty": ["680"]}
    members = {name: "".join(f'<bus name="{bus}"/>' for bus in buses) for name, buses in groups.items()}
    xml = "".join(f'<group name="{name}">{buses}</group>' for name, buses in members.items())
    buses = ["671", "675", "634", "611", "671", "675"]
    run = study.run(
        model__topology=study.write("topology.xml", f"<groups>{xml}</groups>"),
        der_sources=study.replay(**{f"der{n}": (bus, {0: 2**n * (1 - 1j)}) for n, bus in enumerate(buses)}),
        simulation__duration=1,
    )
    expected = [1 + 2 + 16 + 32, 1 + 8 + 16, 0, 63]
    assert run.groups.p_w.tolist() == pytest.approx(expected)
    assert (-run.groups.q_var).tolist() == pytest.approx(expected)
