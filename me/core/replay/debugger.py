"""Python's debugger, entered in a DERMS's own code."""

import pdb
from bdb import BdbQuit
from collections.abc import Callable
from pathlib import Path
from typing import Any

_ME = Path(__file__).parents[2]


class _Debugger(pdb.Pdb):
    was_left = False

    def set_quit(self) -> None:
        self.was_left = True
        super().set_quit()


def call_in_debugger(method: Callable[..., Any], *arguments: Any) -> Any:
    """Raises BdbQuit if the user quits, where `pdb.runcall` would return None, which is an answer."""
    answer = (debugger := _Debugger()).runcall(method, *arguments)
    if debugger.was_left:
        raise BdbQuit
    return answer


def debug_error(error: BaseException) -> None:
    """In the last frame that is not ME's."""
    frame, own = error.__traceback__, None
    while frame:
        own = own if Path(frame.tb_frame.f_code.co_filename).is_relative_to(_ME) else frame
        frame = frame.tb_next
    if own:
        own.tb_next = None
    pdb.post_mortem(error.__traceback__)
