import pandas as pd

from me.record import output_log, parts


def test_a_slow_run_writes_its_open_part_again_and_does_not_make_a_file_each_time(study, monkeypatch):
    whole = study.run(simulation__duration=30)
    monkeypatch.setattr(output_log, "FLUSH_S", 0.01)
    monkeypatch.setattr(parts, "FLUSH_S", 0.01)
    monkeypatch.setattr(output_log, "_PART_ROWS", 38 * 30)
    writes, write = [], output_log.pq.write_table
    monkeypatch.setattr(output_log.pq, "write_table", lambda *a, **k: writes.append(1) or write(*a, **k))
    paced = study.run(simulation__duration=30, simulation__pace=30)
    assert len(writes) > 2 * len(list(paced.folder.glob("*.parquet/*")))
    assert 2 <= len(list(paced.folder.glob("voltages.parquet/*"))) <= 3
    for table in ("voltages", "feeder_head", "branches"):
        pd.testing.assert_frame_equal(getattr(paced, table), getattr(whole, table), check_exact=True)
