from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from me.clock import Clock
from me.derms.commands import CommandReader
from me.inputs.controls import ControlsInForce

DERS = SimpleNamespace(positions={"a": 0, "b": 1, "replayed": 2}, controllable=np.array([True, True, False]))
DERS.has_customer, DERS.flagged = DERS.controllable, lambda _: DERS.controllable
VALUES = st.sampled_from([0, 1.5, -7, 2.0, None, True, "1", float("nan"), float("inf"), 1e16, 10**400, [1]])
COMMANDS = st.dictionaries(st.sampled_from(["p_w", "q_var", "p_w", "kw"]), VALUES, max_size=2) | st.none() | VALUES


@settings(max_examples=600)
@given(st.dictionaries(st.sampled_from(["a", "b", "A", "replayed", "nobody"]), COMMANDS, max_size=2))
def test_the_quick_way_takes_only_what_the_plain_way_takes_and_reads_it_alike(answer):
    reader, refusals = CommandReader(DERS, Clock(0, 1, 1, 1), None), {}
    plain, quick = reader.from_mapping(answer, refusals), reader.from_plain_mapping(answer)
    if quick:
        assert not refusals
        in_force = [ControlsInForce(3), ControlsInForce(3)]
        for each, controls in zip(in_force, (quick, plain), strict=True):
            each.p_w[:] = each.q_var[:] = 99
            each.take(controls, 0)
        np.testing.assert_equal(*((each.p_w, each.q_var) for each in in_force))


def test_an_ordinary_message_goes_the_quick_way():
    assert CommandReader(DERS, Clock(0, 1, 1, 1), None).from_plain_mapping(
        {"a": {"p_w": 1}, "b": None, "replayed": None}
    )
