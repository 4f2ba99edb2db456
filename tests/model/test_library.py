import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, threading
os.environ["BEFORE"] = "1"
import {module}
from altdss import altdss
filler = []
for number in range(200):
    os.environ[f"AFTER_{{number}}"] = "1"
    filler.append(b"x" * (600 + 8 * number))
thread = threading.Thread(target=altdss.NewContext)
thread.start()
thread.join()
"""


@pytest.mark.parametrize("module", ["me.core.edm_core", "me.platform.service.model"])
@pytest.mark.long
def test_a_new_thread_can_use_opendss_after_the_environment_has_grown(module):
    assert subprocess.run([sys.executable, "-c", SCRIPT.format(module=module)]).returncode == 0


def test_the_c_locale_does_not_move_the_process_out_of_a_folder_with_an_accent(tmp_path):
    (tmp_path / "café").mkdir()
    code = "import os, me.model.opendss; print(ascii(os.path.basename(os.getcwd())), os.environ['LC_ALL'])"
    options = {"cwd": tmp_path / "café", "env": os.environ | {"LC_ALL": "C"}, "text": True}
    assert subprocess.check_output([sys.executable, "-c", code], **options) == "'caf\\xe9' C\n"
    assert [entry.name for entry in tmp_path.iterdir()] == ["café"]
