"""Feeds a feeder's files to OpenDSS line by line, and only the lines that build the model.

OpenDSS's own `Redirect` would let a file write anywhere, load a library and start an editor, and this version has no
setting to forbid that. So ME follows the redirects itself. Each line is parsed, checked against what is allowed, and
written out again, so that the engine reads exactly what was checked.
"""

import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from altdss import altdss
from dss import DSSException

from me.errors import InputError
from me.files.cache import cached
from me.files.copies import mirrored
from me.files.limits import MAX_BYTES, MAX_DEPTH, MAX_REDIRECTS
from me.files.text import decode, read_bytes
from me.findings import Findings
from me.model.opendss.former_names import present_property, with_present_classes
from me.model.opendss.loose_ends import LooseEnds
from me.model.opendss.syntax import Argument, Vocabulary, arguments_of, commands_in, line_of, refuse_strays
from me.phrases import quote, short_path, suggest

_EDITS = {"new", "edit", "batchedit", "more", "m", "~"}
_COORDINATES = {"buscoords", "latlongcoords"}
_BUILDS = {
    "allocateloads", "buildy", "calcvoltagebases", "clear", "close", "disable", "enable", "init", "interpolate",
    "makebuslist", "makeposseq", "open", "reduce", "remove", "reprocessbuses", "reset", "rotate", "select", "setbusxy",
    "setkvbase", "setloadandgenkv", "_docontrolactions", "_initsnap", "_samplecontrols", "_solvedirect",
    "_solvenocontrol", "_solvepflow",
}  # fmt: skip
# Every other command only shows, plots or writes, and is passed over in silence. These would have done more.
_REFUSED = {"doscmd", "capacity", "estimate", "distribute", "rephase", "reconductor", "obfuscate", "newactor", "clone"}
_OUTPUT_OPTIONS = {
    "activeactor", "casename", "concatenatereports", "cpu", "demandinterval", "diverbose", "dssvisualizationtool",
    "editor", "log", "overloadreport", "parallel", "querylog", "recorder", "registryupdate", "showexport",
    "showreports", "tracecontrol", "voltexceptionreport",
}  # fmt: skip
_FILE_PROPERTIES = {"csvfile", "sngfile", "dblfile", "pqcsvfile"}
_LIBRARY_PROPERTIES = {"usermodel", "shaftmodel", "dynadll"}
_ACTIONS_THAT_DO_NOT_WRITE = {"loadshape": "n", "energymeter": "acr", "monitor": "cr", "tshape": "", "priceshape": ""}
_ARRAY_IN_FILE = re.compile(r"\s*(f|fi|fil|file|s\w*|d\w*)\s*=", re.IGNORECASE)
_DECIMAL_COMMAS = re.compile(r"([01](,\d*)?\n)*([01](,\d*)?)?\s*")
_VALUE_WITH_COMMA = re.compile(r"^[^!/\n]*?= ?(-?\d+,\d+)(?!\S)", re.MULTILINE)
_VARIABLE = re.compile(r"@[^.^\s]+")
TOO_MANY_CONTROL_ITERATIONS, _DEFINED_TWICE = 485, 266


class ScriptReader:
    """A reader of OpenDSS files that passes the engine only the commands which build the model."""

    def __init__(self, engine: Any, findings: Findings) -> None:
        self._engine = engine
        self._classic = engine.to_dss_python()
        self._findings = findings
        executive = self._classic.Executive
        self._commands = Vocabulary([executive.Command(index + 1) for index in range(executive.NumCommands)])
        self._options = Vocabulary([executive.Option(index + 1) for index in range(executive.NumOptions)])
        self._variables: dict[str, Argument] = {}
        self._open_files: list[Path] = []
        self._files_read = self._characters_read = 0
        self._folder = Path()
        self._place = ""
        self._told: set[str] = set()
        self.loose_ends = LooseEnds()

    def read(self, path: Path) -> None:
        self._files_read += 1
        if path.resolve() in self._open_files:
            raise self._error(f"{path.name} redirects to itself. Remove the loop.")
        text = decode(read_bytes(path, self._findings))
        self._characters_read += len(text)
        if self._files_read > MAX_REDIRECTS or len(self._open_files) > MAX_DEPTH or self._characters_read > MAX_BYTES:
            raise self._error(
                f"the model has more than {MAX_REDIRECTS:,} redirects, {MAX_DEPTH} within each other, "
                f"or {MAX_BYTES >> 20:,} MiB in all. Remove those that repeat."
            )
        self._open_files.append(path.resolve())
        self._folder, shown = path.parent, short_path(path)
        if comma := _VALUE_WITH_COMMA.search(text):
            line = text.count("\n", 0, comma.end()) + 1
            self._findings.warn(
                f"{shown}, line {line}: OpenDSS takes {quote(comma[1])} for the values of two properties. "
                "If the file has decimal commas, write points."
            )
        for number, arguments in commands_in(text):
            self._place = f"{shown}, line {number}"
            try:
                refuse_strays(arguments)
                self._execute([self._substituted(argument) for argument in arguments])
            except DSSException as error:
                cause = " ".join(str(error.args[1]).split()).rstrip(".")
                raise self._error(f"OpenDSS cannot compile this: {cause}. Correct the line.") from None
            except ValueError as error:
                raise self._error(f"this line cannot be read: {error}.") from None
        self.loose_ends.leave(len(self._open_files))
        self._open_files.pop()

    def _execute(self, arguments: list[Argument]) -> None:
        first, *rest = arguments
        if first.name:  # Transformer.Reg1.Taps=[1 1], or a property of the object that was named last
            target, _, name = with_present_classes(first.name).rpartition(".")
            if target:
                self._send("edit", [Argument("", target if "." in target else f"{self._active_class()}.{target}")])
            self._edit("more", [first._replace(name=name), *rest])
            return
        command = self._commands.name(first.value)
        if command is None:
            hint = suggest(first.value, self._commands.names, "Is this an OpenDSS file?")
            raise self._error(f"{quote(first.value)} is not an OpenDSS command. {hint}")
        if command in _EDITS:
            self._edit(command, rest)
        elif command in ("redirect", "compile"):
            folder, path = self._folder, self._existing(rest[0].value if rest else "", ".dss")
            self.read(path)
            self._folder = folder if command == "redirect" else path.parent
        elif command in ("set", "solve", "solveall"):
            self._set(rest)
            if command != "set":
                self._solve()
        elif command in _COORDINATES:
            self._coordinates(command, rest)
        elif command == "var":
            self._variables.update({argument.name.lower(): argument for argument in rest})
        elif command == "cd" and rest:
            self._look_in(rest[0].value)
        elif command in _BUILDS or command == "clearall":
            if command.startswith("clear"):
                self.loose_ends = LooseEnds()
            self._send("clear" if command == "clearall" else command, rest)
        elif command in _REFUSED:
            self._findings.warn(f"{self._place}: ME does not run the command {first.value}, and passed over it.")

    def _edit(self, command: str, arguments: list[Argument]) -> None:
        target = []
        if command in ("new", "edit", "batchedit") and arguments:
            target = [arguments[0]._replace(value=with_present_classes(arguments.pop(0).value))]
            kind, dot, name = target[0].value.lower().partition(".")
            kind = kind if dot else self._active_class()
            if command == "new":
                self.loose_ends.define(kind, name if dot else target[0].value, self._place)
            if kind == "circuit" and re.search(r"[/\\]", name):  # output files are named after the circuit
                target = [Argument("", "circuit." + re.sub(r"[/\\]", "_", name))]
        else:
            kind = self._active_class()
        allowed = target + self._harmless_properties("vsource" if kind == "circuit" else kind, arguments)
        try:
            self._send(command, allowed)
        except DSSException as error:
            if error.args[0] != _DEFINED_TWICE:
                raise
            self._findings.warn(f"{self._place}: {target[0].value} is defined twice. The second one edits the first.")
            self._send("edit", allowed)

    def _harmless_properties(self, kind: str, arguments: list[Argument]) -> list[Argument]:
        """The properties that neither write nor load anything, by their full names and with full paths."""
        if kind not in opendss_classes():
            raise self._error(
                f"OpenDSS has no class {quote(kind)}. {suggest(kind, opendss_classes(), 'Correct the line.')}"
            )
        vocabulary = opendss_classes()[kind]
        allowed, position = [], -1
        for argument in self._in_present_names(kind, arguments):
            found = vocabulary.position(argument.name) if argument.name else position + 1
            if not argument.value:  # OpenDSS stops at the first empty value
                break
            if found is None or found >= len(vocabulary.names):
                hint = suggest(argument.name, vocabulary.names, "Correct the line.")
                raise self._error(f"a {kind} has no property {quote(argument.name or argument.value)}. {hint}")
            position, name, value = found, vocabulary.names[found], argument.value
            if name in _LIBRARY_PROPERTIES and value.lower() != "none":
                raise self._error(
                    f"{name} would load the program {quote(value)}, which a feeder may not do. Remove it."
                )
            writes = name == "action" and value[0].lower() not in _ACTIONS_THAT_DO_NOT_WRITE.get(kind, value.lower())
            if name in _FILE_PROPERTIES:
                allowed.append(Argument(name, self._data_file(value, name)))
            elif name != "debugtrace" and not writes:
                allowed.append(self._with_full_path(Argument(name, value, argument.quote)))
        return allowed

    def _in_present_names(self, kind: str, arguments: list[Argument]) -> Iterator[Argument]:
        for argument in arguments:
            present, warning = present_property(kind, opendss_classes()[kind], argument)
            if warning and warning not in self._told:  # once, and not for each of a thousand inverters
                self._told.add(warning)
                self._findings.warn(f"{self._place}: {warning}")
            if present:
                yield present

    def _active_class(self) -> str:
        return str(self._classic.ActiveCircuit.ActiveDSSElement.Name).partition(".")[0].lower()

    def _set(self, arguments: list[Argument]) -> None:
        position = -1
        for argument in arguments:
            found = self._options.position(argument.name) if argument.name else position + 1
            if found is None or found >= len(self._options.names):
                self._findings.warn(f"{self._place}: this OpenDSS has no option {quote(argument.name)}. It is ignored.")
                continue
            position, option = found, self._options.names[found]
            self.loose_ends.set(option, argument.value, self._place)
            if option == "datapath":
                self._look_in(argument.value)
            elif option != "mode" and option not in _OUTPUT_OPTIONS:
                self._send("set", [self._with_full_path(argument._replace(name=option))])

    def _solve(self) -> None:
        self.loose_ends.solve(len(self._open_files))
        if not self.loose_ends.in_snapshot_mode:
            self._findings.warn(
                f"{self._place}: ME keeps the time, so it passed over this study and starts from a snapshot. "
                "Set model.loads.shapes to follow the feeder's load shapes."
            )
            return
        try:
            self._send("solve", [])
        except DSSException as error:
            if error.args[0] != TOO_MANY_CONTROL_ITERATIONS:  # ME solves again, with a higher limit
                raise

    def _coordinates(self, command: str, arguments: list[Argument]) -> None:
        try:
            self._send(command, [Argument("", self._data_file(arguments[0].value if arguments else ""))])
        except (InputError, DSSException):
            self._findings.warn(
                f"{self._place}: the coordinates are missing or unreadable. The run does not need them."
            )

    def _substituted(self, argument: Argument) -> Argument:
        match = _VARIABLE.match(argument.value)
        if match and (variable := self._variables.get(match[0].lower())):
            return Argument(argument.name, variable.value + argument.value[match.end() :], variable.quote)
        return argument

    def _with_full_path(self, argument: Argument) -> Argument:
        """An array may stand in a file: mult=(file=day.csv, column=2)."""
        if "=" in argument.value and _ARRAY_IN_FILE.match(argument.value):
            source, *rest = map(self._substituted, arguments_of(argument.value))
            file = Argument(source.name, self._data_file(source.value, source.name))
            return Argument(argument.name, line_of([file, *rest]), "[")
        if "@" in argument.value:
            value = _VARIABLE.sub(lambda match: self._substituted(Argument("", match[0])).value, argument.value)
            return argument._replace(value=value)
        return argument

    def _data_file(self, name: str, key: str = "file") -> str:
        """The engine reads it, but only as plain UTF-8. Text in another form goes to it as a copy."""
        path = self._existing(name)
        data = read_bytes(path, self._findings)
        if key.lower().startswith(("s", "d")):  # sngfile and dblfile are binary
            return str(path.absolute())
        text = decode(data)
        if _DECIMAL_COMMAS.fullmatch(text[:1000]) and "," in text and text.count("\n") > 2:
            self._findings.warn(
                f"{self._place}: {path.name} seems to have decimal commas, which OpenDSS takes for the end of a "
                "column. Save it with decimal points."
            )
        if text.encode() != data.replace(b"\r\n", b"\n"):
            path = Path(self._engine.Settings.DataPath, f"{self._findings.hashes[path.resolve()]}.csv")
            path.write_bytes(text.encode())
        return str(path.absolute())

    def _look_in(self, name: str) -> None:
        """A folder that exists only on the owner's machine was where they kept their results."""
        folder = _find(self._folder, name)
        if folder and folder.is_dir():
            self._folder = folder

    def _existing(self, name: str, suffix: str = "") -> Path:
        for candidate in (name, name + suffix):
            if (path := _find(self._folder, candidate)) and path.is_file():
                return path
        raise self._error(f"the file {quote(name)} is not in {short_path(self._folder)}. Check the path.")

    def _send(self, command: str, arguments: list[Argument]) -> None:
        self._engine.Command(line_of([Argument("", command), *arguments]))

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._place}: {cause}")


@cache
def opendss_classes() -> dict[str, Vocabulary]:
    """The properties of each class, from the engine's own schema."""
    names = json.loads(cached("opendss-properties", altdss.Version(), _properties_by_class))
    return {kind: Vocabulary(properties) for kind, properties in names.items()}


def _properties_by_class() -> bytes:
    api = altdss._api_util  # noqa: SLF001 - altdss has no public call for the schema
    classes = json.loads(api.ffi.string(api.lib_unpatched.DSS_ExtractSchema(api.ctx, False)))["classes"]
    names = {kind["name"].lower(): [each["name"] for each in kind["properties"]] for kind in classes}
    return json.dumps(names).encode()


def _find(folder: Path, name: str) -> Path | None:
    """The file as Windows would find it: with backslashes, and in any letter case."""
    path = folder
    try:
        for part in mirrored(Path(name.replace("\\", "/"))).parts:
            if (path / part).exists():
                path /= part
            else:
                path = next(entry for entry in sorted(path.iterdir()) if entry.name.lower() == part.lower())
    except (OSError, StopIteration):
        return None
    return path
