"""Whether a run folder has changed, at the cost of a look at each of its folders."""

import os
import time
from pathlib import Path

from me.errors import InputError
from me.phrases import short_path
from me.record.folder import CHARTS, NO_DERMS_RUN, OBSERVATIONS, SCENARIO, SERVICES, SITE, SUMMARY, SWEPT, TWIN

# A run may have been put into a folder that has other files too.
_READ = {SUMMARY, SITE, SCENARIO, SERVICES, CHARTS, SWEPT, TWIN, NO_DERMS_RUN, OBSERVATIONS}


class FolderWatch:
    """Every file of a run is replaced in one move, which changes its folder's time."""

    def __init__(self, folder: Path) -> None:
        self._root = folder.resolve()
        self._seen: dict[Path, tuple[int, list[Path]]] = {}  # each folder's time, and the folders in it

    def changed_at_ns(self) -> int:
        """Raises InputError for a link that leads out of the folder, since the page would show what is behind it."""
        return self._newest(self._root)

    def _newest(self, folder: Path) -> int:
        try:
            changed_ns = folder.stat().st_mtime_ns
            if folder not in self._seen or self._seen[folder][0] != changed_ns:
                is_settled = time.time_ns() - changed_ns > 10**8  # a second change may fall in the same tick
                self._seen[folder] = changed_ns * is_settled, self._folders_in(folder)
        except OSError:  # which whoever reads the folder reports
            return 0
        return max([changed_ns, *map(self._newest, self._seen[folder][1])])

    def _folders_in(self, folder: Path) -> list[Path]:
        with os.scandir(folder) as found:
            read = [e for e in found if folder != self._root or e.name in _READ or e.name.endswith(".parquet")]
        for link in (Path(entry) for entry in read if entry.is_symlink()):
            target = Path(os.path.realpath(link))
            if target.is_dir() or not target.is_relative_to(self._root):
                cause = "is a link to a folder, or to a file outside the run folder, and the page follows no such link"
                raise InputError(f"{short_path(link)} {cause}. Put a copy in its place.")
        return [Path(entry) for entry in read if entry.is_dir(follow_symlinks=False)]
