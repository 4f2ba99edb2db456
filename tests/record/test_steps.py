import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from me import InputError
from me.record import steps as module
from me.record.steps import StepReader, StepWriter


def stored(folder, steps):
    writer = StepWriter(folder, lambda: None)
    writer.add_steps([(float(time), each.copy) for time, each in enumerate(steps)], last=True)
    return StepReader(folder)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([0, 1, 256, 600]), st.integers(1, 30))
def test_every_bit_comes_back_whatever_repeats_or_is_missing(tmp_path_factory, seed, channels, count):
    rng, steps, values = np.random.default_rng(seed), [], np.zeros(channels)
    for _ in range(count):
        if rng.random() < 0.6:  # any bits at all: NaN, -0.0 and infinities among them
            noise = rng.integers(0, 2**64, channels, dtype=np.uint64).view(float)
            values = np.where(rng.random(channels) < rng.choice([0, 0.1, 1]), noise, values)
        step = {"numbers": values, "flags": rng.random(channels) < 0.5, "text": rng.bytes(rng.integers(3))}
        steps.append({name: value for name, value in step.items() if rng.random() < 0.8})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "_PART_STEPS", (8, 8))
        patch.setattr(module, "_TILE_VALUES", 1024)
        reader = stored(tmp_path_factory.mktemp("steps"), steps)
    assert reader.times.tolist() == list(range(count))
    for number, step in enumerate(steps):
        for name in ("numbers", "flags", "text"):
            value = reader.value(number, name)
            assert value is None if name not in step else bytes(value) == bytes(step[name])
    if channels:
        expected = [step["numbers"][-1] if "numbers" in step else np.nan for step in steps]
        np.testing.assert_array_equal(reader.channels([("numbers", channels - 1)])[0], expected)


def test_what_does_not_change_takes_next_to_no_room(tmp_path):
    values = np.random.default_rng(0).random(10_000)
    stored(tmp_path, [{"soc": values.copy()} for _ in range(300)])
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 1.2 * values.nbytes


def test_what_moves_smoothly_takes_little_room_and_comes_back_to_the_last_bit(tmp_path):
    cooling = 20 + np.random.default_rng(0).uniform(30, 35, 300) * np.exp(-np.arange(200)[:, None] / 2e5)
    reader = stored(tmp_path, [{"temperature_c": row, "again": row} for row in cooling])
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < cooling.nbytes / 6
    np.testing.assert_array_equal([reader.value(step, "again") for step in range(200)], cooling)
    np.testing.assert_array_equal(reader.channels([("temperature_c", 299)])[0], cooling[:, 299])


def test_a_damaged_or_missing_part_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_PART_STEPS", (8, 8))
    stored(tmp_path, [{"soc": np.full(3, float(n))} for n in range(20)])
    (part := tmp_path / "0000001.arrow").write_bytes(part.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"0000001\.arrow is damaged"):
        StepReader(tmp_path)
    part.unlink()
    with pytest.raises(InputError, match="lacks one of its numbered files"):
        StepReader(tmp_path)


def test_a_changed_byte_is_never_read_as_a_number(tmp_path):
    stored(tmp_path, [{"soc": np.random.default_rng(0).random(200)}])
    content = bytearray((part := tmp_path / "0000000.arrow").read_bytes())
    content[len(content) // 2] ^= 1
    part.write_bytes(content)
    with pytest.raises(InputError, match="a checksum is wrong"):
        StepReader(tmp_path).value(0, "soc")
