"""The folders of `me/`, as docs/architecture.md lists them, and the imports between them."""

import ast
import graphlib
import re
from importlib.util import resolve_name

import pytest

import me
from tests.scenarios import ROOT

LAYERS = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "me").rglob("*.py"))
}
LIBRARIES = ("devices", "files", "hosting")  # they know nothing of a run


def imports_of(source, package):
    """Each module of ME that a source names: by a statement at any depth, or as text, for a later import."""
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{each.name}" if f"{module}.{each.name}" in FILES else module for each in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            names = re.findall(r"^(me\.[\w.]+)(?::\w+)?$", node.value)
        yield from (name for name in names if name in FILES)


IMPORTS = {
    module: set(imports_of(path.read_text(), ".".join(path.relative_to(ROOT).parent.parts))) - {module}
    for module, path in FILES.items()
    if module != "me.__main__"
}


def layer_of(module):
    """The modules directly in `me/` are below every folder."""
    folder = module.split(".")[1]
    return LAYERS.index(folder) if folder in LAYERS else len(LAYERS)


def is_controller(module):
    return module.startswith("me.controllers")


@pytest.mark.parametrize(
    "source",
    [
        "import me.cli.runs",
        "import os, me.cli.runs as runs",
        "from me.cli import runs",
        "from me.cli.runs import run",
        "from ..cli import runs",
        "def later():\n    from me.cli.runs import run",
        "if TYPE_CHECKING:\n    from me.cli.runs import run",
        "import_module('me.cli.runs')",
        "TYPES = {'run': 'me.cli.runs:Run'}",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert list(imports_of(source, "me.files")) == ["me.cli.runs"]


def test_the_manual_lists_every_folder_and_the_tests_mirror_them():
    def folders(parent):
        return {path.relative_to(parent).parts[0] for path in parent.glob("*/**/*.py")}

    assert folders(ROOT / "me") == set(LAYERS) == folders(ROOT / "tests") - {"releases", "cases"}


def test_imports_point_down_the_table_of_folders():
    """`me` itself gathers the public names of all folders, and only a controller imports it, as a user's would."""
    upward = [
        f"{module} imports {target}"
        for module, targets in IMPORTS.items()
        for target in targets
        if module != "me" and (not is_controller(module) if target == "me" else layer_of(target) < layer_of(module))
    ]
    assert upward == []


def test_no_imports_form_a_circle():
    """`me` itself loads a name only when that is first used."""
    graphlib.TopologicalSorter(IMPORTS | {"me": set()}).prepare()


def test_controllers_reach_a_run_only_by_the_public_interface():
    private = [
        f"{module} imports {target}"
        for module in filter(is_controller, IMPORTS)
        for target in IMPORTS[module] - {"me"}
        if not (is_controller(target) or layer_of(target) == len(LAYERS) or target.split(".")[1] in LIBRARIES)
    ]
    assert private == []


def test_the_core_names_no_feature():
    features = re.compile(r"market|price|\bfrequency|\bagc|\bpem\b|packet|disturbance", re.IGNORECASE)
    assert [path.name for path in (ROOT / "me/core").glob("*.py") if features.search(path.read_text())] == []


def test_every_public_name_imports_and_is_in_the_manual():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert all(getattr(me, name).__name__ == name for name in me.__all__)
    assert [name for name in me.__all__ if not re.search(rf"\bme\.{name}\b", manual)] == []
