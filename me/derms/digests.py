"""The files that make up a DERMS, and their hashes."""

import ast
import hashlib
import os
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

Digests = dict[str, str]  # "sha256:…" by full path

_NOT_THE_USERS = (Path(__file__).resolve().parent.parent, Path(sysconfig.get_path("stdlib")).resolve())


def of_class(type_name: str, scenario_folder: Path, imported: Iterable[str] = ()) -> Digests:
    """Of a user's class. `imported` names the modules that came in when it was loaded."""
    home = type_name.rpartition(":")[0]
    if home.lower().endswith(".py"):
        own, root = [Path(home)], Path(home).parent
    else:
        root = root_of(home, scenario_folder)
        own = list(_module_files(home, root))
    files = (getattr(sys.modules.get(name), "__dict__", {}).get("__file__") for name in [home, *imported])
    loaded = [Path(file) for file in files if isinstance(file, str)]
    return digests_of([*_with_imports(own, root), *filter(_is_users, loaded)])


def of_command(command: Sequence[str], folder: Path) -> Digests:
    """Of the files that its words name, and of the modules that a Python script among them imports from beside it."""
    words = [each for word in command if word != sys.executable for each in (word, word.rpartition("=")[2])]
    files = [folder / word for word in words if os.path.isfile(folder / word)]  # noqa: PTH113 - Path's raises if overlong
    for script in [file for file in files if file.suffix == ".py"]:
        files += _with_imports([script], script.resolve().parent)
    for module in (module for option, module in pairwise(command) if option == "-m"):
        files += _with_imports(filter(_is_users, _module_files(f"{module}.__main__", folder)), folder)
    return digests_of(files)


def root_of(module: str, scenario_folder: Path) -> Path:
    """The folder from which a module is imported, found without running it."""
    return next((root for root in map(Path, sys.path) if any(_module_files(module, root))), scenario_folder)


def _with_imports(files: Iterable[Path], root: Path) -> list[Path]:
    found = list(files)
    for file in found:  # which grows
        found += [each for each in dict.fromkeys(_imports_of(file, root)) if each not in found and _is_users(each)]
    return found


def _imports_of(file: Path, root: Path) -> Iterator[Path]:
    """Read from the source, so that it holds also for a program, and for a module that an earlier run has loaded."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _module_files(alias.name, root)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(file.parents):
            base = file.parents[node.level - 1] if node.level else root
            for alias in node.names:
                yield from _module_files(".".join(filter(None, [node.module, alias.name])), base)


def _module_files(module: str, root: Path) -> Iterator[Path]:
    """Those of the module and of the packages above it."""
    for name in module.split("."):
        root /= name
        yield from filter(os.path.isfile, (root / "__init__.py", Path(f"{root}.py")))


def _is_users(file: Path) -> bool:
    file = file.resolve()
    return not ({"site-packages", "dist-packages"} & {*file.parts} or any(map(file.is_relative_to, _NOT_THE_USERS)))


def digests_of(files: Iterable[Path]) -> Digests:
    digests = {}
    for file in dict.fromkeys(file.resolve() for file in files):
        with suppress(OSError), file.open("rb") as content:
            digests[str(file)] = f"sha256:{hashlib.file_digest(content, 'sha256').hexdigest()}"
    return digests
