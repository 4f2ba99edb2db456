"""The rules for events."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from me.protocols.ieee2030_5.client.schedule import Offer, Schedule

W, LIMIT = "opModFixedW", "opModExpLimW"


def offer(name, start, end, modes=None, **keys):
    return Offer(name.encode(), modes or {W: name}, start, end - start, **keys)


def lived(polls, until=100, default=None, seed=0):
    """What is in force from each second on, and the responses with their seconds. `polls` has the list by second."""
    schedule, changes = Schedule(np.random.default_rng(seed)), {}
    for second in range(until):
        if second in polls:
            schedule.update(polls[second], [default or {}], True, second)
        elif second >= schedule.next_change:
            schedule.advance(second)
        if schedule.modes != next(reversed(changes.values()), None):
            changes[second] = schedule.modes
    responses = {}
    for step in schedule.steps:
        responses.setdefault(step.offer.mrid.decode(), []).append((step.response, step.time))
    return changes, responses


A, WEAK = offer("a", 30, 50), offer("b", 10, 80, primacy=2)


def test_the_default_holds_around_an_event_and_in_the_modes_that_it_leaves():
    changes, responses = lived({0: [A]}, default={W: "d", LIMIT: 1})
    assert changes == {0: {W: "d", LIMIT: 1}, 30: {W: "a", LIMIT: 1}, 50: {W: "d", LIMIT: 1}}
    assert responses == {"a": [(1, 0), (2, 30), (3, 50)]}


def test_an_event_that_is_superseded_before_its_start_never_runs():
    changes, responses = lived({0: [WEAK], 5: [WEAK, A]})
    assert changes == {0: {}, 30: {W: "a"}, 50: {}} and responses["b"] == [(1, 0), (7, 5)]


@pytest.mark.parametrize("weak", [WEAK, replace(WEAK, primacy=0, created=-1)], ids=["primacy", "creation time"])
def test_one_that_is_running_goes_on_until_the_stronger_begins_and_is_not_resumed(weak):
    changes, responses = lived({0: [weak], 20: [A, weak]})
    assert changes == {0: {}, 10: {W: "b"}, 30: {W: "a"}, 50: {}} and responses["b"] == [(1, 0), (2, 10), (7, 30)]


def test_primacy_comes_before_creation_time_and_a_cancelled_rival_takes_nothing():
    assert lived({0: [A], 35: [A, replace(WEAK, created=35)]})[0] == {0: {}, 30: {W: "a"}, 50: {}}
    changes, _ = lived({0: [WEAK], 20: [WEAK, A], 25: [WEAK, replace(A, status=2)]})
    assert changes == {0: {}, 10: {W: "b"}, 80: {}}


def test_only_shared_modes_conflict():
    both = replace(WEAK, modes={W: "b", LIMIT: 2})
    changes, responses = lived({0: [both], 20: [both, A]})
    assert changes == {0: {}, 10: {W: "b", LIMIT: 2}, 30: {W: "a", LIMIT: 2}, 50: {LIMIT: 2}, 80: {}}
    assert responses["b"][-1] == (3, 80)


def test_the_status_breaks_a_tie_that_a_renewed_creation_time_makes():
    old, new = offer("old", 0, 90, status=1), offer("new", 20, 60, created=20, status=1)
    changes, responses = lived({0: [old], 20: [new, replace(old, created=20, status=4)]})
    assert changes == {0: {W: "old"}, 20: {W: "new"}, 60: {}} and responses["old"][-1] == (7, 20)


@pytest.mark.parametrize("later", [[replace(A, status=2)], []], ids=["cancelled", "removed"])
def test_a_cancellation_ends_an_event_at_once(later):
    changes, responses = lived({0: [A], 40: later, 45: later})
    assert changes == {0: {}, 30: {W: "a"}, 40: {}} and responses["a"] == [(1, 0), (2, 30), (6, 40)]


def test_an_event_that_was_missing_from_its_list_and_returns_is_taken_up_again():
    assert lived({0: [A], 35: [], 40: [A]})[0] == {0: {}, 30: {W: "a"}, 35: {}, 40: {W: "a"}, 50: {}}


def test_an_event_keeps_its_own_time_once_the_one_before_it_is_cancelled_or_it_is_moved():
    first, second = offer("a", 10, 30, randomize_start=3000), offer("c", 30, 50)
    assert lived({0: [first, second], 5: [replace(first, status=2), second]})[0] == {0: {}, 30: {W: "c"}, 50: {}}
    first = offer("a", 10, 30)
    assert list(lived({0: [first, second], 5: [first, replace(second, start=45)]})[0]) == [0, 10, 30, 45, 65]


def test_the_ramp_time_of_a_var_control_does_not_slow_another_controls_active_power():
    reactive = offer("v", 0, 90, {"opModTargetVar": 1, "rampTms": 60}, created=9)
    assert lived({0: [reactive, A]})[0][30] == {"opModTargetVar": 1, W: "a"}


def test_a_list_that_could_not_be_read_whole_cancels_nothing():
    schedule = Schedule(np.random.default_rng(0))
    schedule.update([A], [], True, 35)
    schedule.update([], [], False, 40)
    assert schedule.modes == {W: "a"}


def test_a_late_event_starts_at_once_and_an_expired_one_is_refused():
    changes, responses = lived({40: [A, offer("x", 0, 20)]})
    assert changes == {0: {}, 40: {W: "a"}, 50: {}} and responses["x"] == [(254, 40)]


@pytest.mark.parametrize("bound", [20, -20])
def test_a_random_start_is_drawn_once_within_its_signed_bound_and_leaves_no_gap_to_the_next(bound):
    offers, starts = [offer("a", 30, 50, randomize_start=bound), offer("c", 50, 70, randomize_start=bound)], set()
    for seed in range(30):
        changes, _ = lived(dict.fromkeys(range(0, 100, 5), offers), seed=seed)
        start = list(changes)[1]
        assert changes == {0: {}, start: {W: "a"}, start + 20: {W: "c"}, start + 40: {}}
        starts.add(start - 30)
    assert len(starts) > 10 and all(0 <= start / bound <= 1 for start in starts)


def test_a_random_duration_outlasts_the_servers_list_and_a_random_cancellation_spreads_the_ends():
    long = offer("a", 30, 50, randomize_duration=30)
    for polls, earliest in (({0: [long], 50: []}, 50), ({0: [long], 32: [replace(long, status=3)]}, 32)):
        ends = {max(lived(polls, seed=seed)[0]) for seed in range(30)}
        assert len(ends) > 10 and earliest <= min(ends) and max(ends) <= earliest + 30


@given(st.lists(st.tuples(*[st.integers(0, 45)] * 3, st.integers(0, 2), st.booleans()), max_size=6))
def test_every_event_ends_with_one_last_response_and_runs_only_within_its_interval(drawn):
    offers = {
        str(n): offer(
            str(n), start, start + 1 + length, {W if is_power else LIMIT: str(n)}, created=at, primacy=primacy
        )
        for n, (at, start, length, primacy, is_power) in enumerate(drawn)
    }
    changes, responses = lived({t: [each for each in offers.values() if each.created <= t] for t in range(100)})
    assert list(changes.values())[-1] == {} and responses.keys() == offers.keys()
    for said in responses.values():
        assert [response for response, _ in said] in ([1, 2, 3], [1, 2, 7], [1, 7], [254])
    assert all(offers[name].start <= t < offers[name].end for t, modes in changes.items() for name in modes.values())
