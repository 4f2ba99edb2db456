"""Keeps compiled templates from one process to the next, since compiling takes longer than drawing a short run."""

from pathlib import Path

import jinja2
from jinja2.bccache import Bucket

from me.files.cache import keep, recall

_SETTINGS = Path(__file__).with_name("page.py")  # which has the options that templates are compiled with


class CompiledTemplates(jinja2.BytecodeCache):
    """Jinja itself refuses code that is of another source or another Python."""

    def __init__(self) -> None:
        self._key = jinja2.__version__, _SETTINGS.stat().st_mtime_ns

    def load_bytecode(self, bucket: Bucket) -> None:
        if code := recall(f"template-{bucket.key}", self._key):
            bucket.bytecode_from_string(code)

    def dump_bytecode(self, bucket: Bucket) -> None:
        keep(f"template-{bucket.key}", self._key, bucket.bytecode_to_string())
