"""A run's tables as CSV."""

import csv
from typing import TextIO

from me.files.table import spreadsheet_text
from me.phrases import printable
from me.record.legacy import legacy_rows
from me.record.run import Run


def export_csv(run: Run, table: str, out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    if table == "legacy":
        rows = legacy_rows(run)
        writer.writerow(map(_cell, next(rows)))
        writer.writerows(rows)
        return
    layout = run.layout(table, others=("legacy",))
    blocks = run.blocks(table, layout.header)
    writer.writerow(layout.header)
    for block in blocks:
        for batch in block.to_batches(max_chunksize=50_000):
            columns = batch.to_pydict()
            for label in layout.labels:
                safe = {text: _cell(text) for text in set(columns[label])}
                columns[label] = map(safe.__getitem__, columns[label])
            writer.writerows(zip(*columns.values(), strict=True))


def _cell(name: str) -> str:
    return spreadsheet_text(printable(name))
