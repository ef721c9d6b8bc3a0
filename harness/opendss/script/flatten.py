"""Turn a master and all that it refers to into the commands that are safe to give OpenDSS.

OpenDSS still parses every line. This only follows file references, and withholds what would open a
window, write a file, start a long simulation or run foreign code.
"""

import re
import zlib
from pathlib import Path, PureWindowsPath

from harness.model.errors import FeederError, suggestion
from harness.model.paths import locate
from harness.model.plans.commands import quoted
from harness.opendss.contexts import dss_error
from harness.opendss.script import policy, shape_files, vocabulary
from harness.opendss.script.contents import DATA, Script
from harness.opendss.script.files import Reader
from harness.opendss.script.new_names import NewNames

MAX_DEPTH = 50
MAX_LINES = 5_000_000
MAX_OBJECTS = 1_000_000

Pairs = list[tuple[str, str]]


def prepare(master: Path, plan: Path | None = None, code_page: str | None = None) -> Script:
    """Read `master`, and then `plan` as if it were redirected."""
    walk = _Walk(Reader(master.parent, code_page))
    walk.follow(master, str(master))
    walk.end_mode()
    if not any(walk.commands):
        raise FeederError(f"{master}: the file is empty, or holds no command that builds a circuit.")
    if plan:
        first = len(walk.commands)
        walk.follow(plan, str(plan))
        walk.end_mode()
        if any(re.match(r"clear|new\s+(object\s*=\s*)?\W?circuit\.", c, re.IGNORECASE) for c in walk.commands[first:]):
            raise FeederError(f"{plan}: this starts a circuit of its own; a plan only adds to the feeder, or edits it.")
    walk.names.leave_to_opendss()
    reader = walk.reader
    return Script(
        path=str(master),
        commands=tuple(walk.commands),
        places=tuple(walk.places),
        data=walk.data,
        spellings=reader.spellings,
        folders=tuple(map(str, sorted(reader.folders))),
        sha256=reader.digest.hexdigest(),
        size=reader.size,
        sets_bases=walk.sets_bases,
        unskipped=walk.unskipped,
        simulations=tuple(walk.simulations),
        harmless=reader.plain and not walk.withheld and not walk.unskipped and not reader.warnings and not plan,
        warnings=(*reader.warnings, *walk.shape_files.warnings()),
        shape_faults=walk.shape_files.faults,
        options={name: value for name, value in walk.run_options if name not in policy.WITHHELD_OPTIONS},
        time_mode=policy.time_mode(walk.run_options),
        control_mode=policy.timed_control_mode(walk.run_options),
    )


class _Walk:
    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.commands: list[str] = []
        self.places: list[tuple[str, int]] = []
        self.data: dict[str, bytes] = {}
        self.staged: dict[tuple[Path, bool], str] = {}
        self.shape_files = shape_files.ShapeFiles()
        self.variables: dict[str, str] = {}
        self.open_files: list[Path] = []
        self.folder = reader.home
        self.at = ("", 0)
        self.kind, self.name = "", ""  # the active object
        self.editing = False  # the last command given was an edit of it
        self.lines = self.objects = 0
        self.sets_bases = False
        self.withheld = False  # something that reports, writes or opens a window
        self.mode = ""  # that plain OpenDSS would be in, unless it is a snapshot
        self.run_options: Pairs = []  # every option set for this circuit, in order
        self.unskipped: dict[int, str] = {}
        self.simulations: list[str] = []
        self.if_never_solved: dict[int, str] | None = None  # see `end_mode`
        self.names = NewNames(self.emit)

    @property
    def place(self) -> str:
        return "{}, line {}".format(*self.at)

    def refuse(self, cause: str) -> FeederError:
        return FeederError(f"{self.place}: {cause}")

    def emit(self, command: str, editing: bool = False) -> None:
        self.commands.append(command)
        self.places.append(self.at)
        self.editing = editing

    def skip(self, plain: str, kept: str = "") -> None:
        """Emit only the part `kept` of a command that belongs to a simulation."""
        self.unskipped[len(self.commands)] = plain
        self.emit(kept)

    def skip_simulation(self, command: str) -> None:
        self.names.leave_to_opendss()  # the autoadd mode makes elements
        self.skip(command)
        self.simulations.append(f"{self.place} ({self.mode or command.split()[0]})")
        self.if_never_solved = None

    def end_mode(self) -> None:
        """A mode that was set but never solved is no simulation, so its effect on switches and clock stands."""
        for index, command in (self.if_never_solved or {}).items():
            self.commands[index] = command
        self.if_never_solved = None

    def follow(self, path: Path, place: str) -> None:
        if path.resolve() in self.open_files:
            chain = " -> ".join(p.name for p in [*self.open_files, path])
            raise FeederError(f"{place}: the redirects form a loop: {chain}.")
        if len(self.open_files) >= MAX_DEPTH:
            raise FeederError(f"{place}: redirects are nested past the limit of {MAX_DEPTH}.")
        text = self.reader.text(path, place)
        self.lines += text.count("\n")
        if self.lines > MAX_LINES:
            raise FeederError(f"{path}: the model is past the limit of {MAX_LINES:,} lines.")
        self.objects += sum(1 for _ in re.finditer(r"(?im)^[ \t]*new\b", text))
        if self.objects > MAX_OBJECTS:
            raise FeederError(f"{path}: the model is past the limit of {MAX_OBJECTS:,} objects.")
        self.open_files.append(path.resolve())
        self.folder = path.parent
        name = str(path)
        in_comment = False
        for number, line in enumerate(text.split("\n"), 1):
            line = line.replace("\xa0", " ").strip()
            in_comment = in_comment or line.startswith("/*")
            if in_comment:
                in_comment = "*/" not in line
            elif line and not line.startswith(("!", "//")):
                self.at = (name, number)
                try:
                    self.read(line)
                except (ValueError, dss_error()) as error:
                    raise self.refuse(f"{error}.") from None
        self.open_files.pop()

    def read(self, line: str) -> None:
        if "@" in line:
            pairs = vocabulary.split(line)
            if any(value.startswith("@") for _, value in pairs):
                line = _join([(name, self.substitute(value)) for name, value in pairs])
        head = vocabulary.split(line, 2)
        if not head:
            return
        key, word = head[0]
        if key and key.lower() != "command":  # Class.name.property=value
            target, _, prop = key.rpartition(".")
            return self.edit("edit", target, [(prop, word), *vocabulary.split(line)[1:]])
        command = vocabulary.expand(word, vocabulary.command_names())
        if command is None and word.lower().startswith(policy.EPRI_COMMANDS):
            return self.reader.warn(f"{self.place}: skipped '{word[:40]}', {policy.EPRI_ONLY}")
        if command is None:
            raise self.refuse(f"unknown command '{word[:40]}'.{suggestion(word[:40], vocabulary.command_names())}")
        target = head[1][1] if len(head) > 1 else ""
        if command in ("new", "edit", "batchedit"):
            if "." in target and self.passes(target.split(".")[0], line):
                self.activate(target)
                if command == "new":
                    self.names.define(target, self.kind, self.name)
                return self.emit(line, editing=command != "batchedit")
            return self.edit(command, target, vocabulary.split(line)[2:])
        if command in ("more", "m", "~"):
            if self.editing and self.passes(self.kind, line):
                return self.emit(line, editing=True)
            return self.edit("more" if self.editing else "edit", "", vocabulary.split(line)[1:])
        self.execute(command, vocabulary.split(line)[1:])

    def execute(self, command: str, pairs: Pairs) -> None:
        first = pairs[0][1] if pairs else ""
        if command in ("redirect", "compile"):
            path, folder = self.need(first, ("", ".dss")), self.folder
            self.follow(path, self.place)
            self.folder = folder if command == "redirect" else path.parent  # whatever the file itself moved to
            self.variables.update(dict.fromkeys(["@lastfile", f"@last{command}file"], str(path)))
        elif command in ("set", "solve"):
            self.options(command, pairs)
        elif command in ("buscoords", "latlongcoords"):
            if self.reader.find(first, self.folder, self.place):
                self.emit(f'{command} "{self.stage(first, binary=False)}"')
            else:
                self.reader.warn(f"{self.place}: cannot find the coordinates '{first}'; going on without them.")
        elif command == "var":
            # OpenDSS gets them too, for those inside brackets, which it reads only as it uses them.
            for name, value in (pair for pair in pairs if pair[0].startswith("@")):
                self.variables[name.lower()] = value
                self.emit(f"var {_join([(name, value)])}")
        elif command == "cd":
            self.change_folder(first)
        elif command == "doscmd":
            self.reader.warn(f"{self.place}: the shell command was not run.")
        elif command in policy.SIMULATING or command in policy.SOLVING and self.mode:
            self.skip_simulation(f"{command} {_join(pairs)}".strip())
        elif command in policy.BUILDING or command in policy.SOLVING:
            if command in ("clear", "clearall"):
                command = "clear"
                self.forget_circuit()
            elif command in ("select", "open", "close", "enable", "disable") and "." in first:
                self.activate(first)
            elif command in policy.NAMING:
                self.names.leave_to_opendss()
            self.sets_bases |= command == "setkvbase"
            # `estimate` is a load allocation followed by an export.
            self.emit("allocateloads" if command == "estimate" else f"{command} {_join(pairs)}".strip())
            self.withheld |= command in policy.ALSO_WRITING
        else:
            self.withheld = True

    def forget_circuit(self) -> None:
        self.names.leave_to_opendss()
        self.end_mode()
        self.mode = ""
        self.sets_bases = False
        self.variables.clear()
        self.run_options.clear()
        self.unskipped.clear()
        self.withheld |= bool(self.simulations)  # plain OpenDSS would still run them
        self.simulations.clear()

    def substitute(self, value: str) -> str:
        variable = re.match(r"@[^.^]*", value)
        if variable and variable[0].lower() in self.variables:
            return self.variables[variable[0].lower()] + value[variable.end() :]
        return value

    def activate(self, target: str) -> None:
        kind, dot, name = target.partition(".")
        if dot:
            self.kind, self.name = ("vsource", "source") if kind.lower() == "circuit" else (kind.lower(), name)
        elif target:
            self.name = target

    def passes(self, kind: str, line: str) -> bool:
        """Whether the line can go to OpenDSS as it is."""
        return policy.is_plain(kind.lower()) and not policy.needs_a_look(line)

    def edit(self, command: str, target: str, pairs: Pairs) -> None:
        self.activate(target)
        if self.kind not in vocabulary.class_names():
            hint = suggestion(self.kind, vocabulary.class_names())
            raise self.refuse(
                f"unknown kind of object '{self.kind[:40]}'.{hint}" if self.kind else "no object is named."
            )
        kept: Pairs = []
        shape = f"{self.kind}.{self.name.lower()}" if self.kind in shape_files.KINDS else ""
        if shape and command == "new":
            self.shape_files.create(shape)
        for name, value in self.named(pairs, vocabulary.property_names(self.kind), f"property of {self.kind}"):
            if name in policy.LIBRARIES and value.strip().lower() not in ("", "none"):
                raise self.refuse(f"{name}={value} would load a library, which a model is never allowed to do.")
            policy.check_size(name, value)
            if name in policy.FILES:
                value = self.data_file(shape, name, [(name, value)])
            elif policy.FILE_ARRAY.match(value):
                (key, reference), *rest = vocabulary.split(value)
                value = _join([(key, self.data_file(shape, name, [(key, self.substitute(reference)), *rest])), *rest])
            if shape:
                self.shape_files.set(shape, name, value)
            if (self.kind, name) == ("fuse", "action"):  # which corrupts OpenDSS's memory, and means the same as this
                name, value = "state", " ".join(["open" if value.lower().startswith("o") else "closed"] * 3)
                self.withheld = True
            if (self.kind, name) == ("xycurve", "points"):  # which crashes OpenDSS, and means the same as this
                kept += _curve_arrays(value)
                self.withheld = True
            elif policy.writes_a_file(self.kind, name, value):
                self.withheld = True
            else:
                kept.append((name, value))
        if command == "new":
            self.names.define(target, self.kind, self.name)
        # The object is spelt out, so that what was checked is what OpenDSS edits.
        subject = target if "." in target else f"{self.kind}.{self.name}"
        opening = "more" if command == "more" else f"{command} {quoted(subject)}"
        self.emit(f"{opening} {_join(kept)}", editing=command != "batchedit")

    def named(self, pairs: Pairs, names: tuple[str, ...], what: str) -> Pairs:
        """Give abbreviated and positional values their full names."""
        result, position = [], -1
        for key, value in pairs:
            name = vocabulary.expand(key, names) if key else names[position + 1] if position + 1 < len(names) else None
            if name is None:
                word = (key or value)[:40]
                raise self.refuse(f"'{word}' is not a known {what}.{suggestion(word, names)}")
            position = names.index(name)
            result.append((name, value))
        return result

    def options(self, command: str, pairs: Pairs) -> None:
        plain: Pairs = []
        for name, value in self.named(self.without_epri_options(pairs), vocabulary.option_names(), "option"):
            self.run_options.append((name, value.lower()))
            if name == "mode":
                self.end_mode()
                self.mode = "" if value.lower().startswith("s") else value.lower()[:20]
                self.if_never_solved = {} if self.mode else None
            elif name == "datapath":
                self.change_folder(value)
            elif name in ("object", "element"):
                self.activate(value)
            elif name == "allowduplicates":
                self.names.leave_to_opendss()
            self.sets_bases |= name == "voltagebases"
            if policy.FILE_ARRAY.match(value):
                reference = self.substitute(vocabulary.split(value)[0][1])
                value = _join([("file", self.stage(reference, binary=False))])
            if name in policy.WITHHELD_OPTIONS:
                self.withheld = True
            else:
                plain.append((name, value))
        if self.mode and any(name in policy.SIMULATION_OPTIONS for name, _ in plain):
            if self.if_never_solved is not None:
                as_snapshot = [(name, "snapshot" if name == "mode" else value) for name, value in plain]
                self.if_never_solved[len(self.commands)] = _set(as_snapshot, policy.FREQUENCY_OPTIONS)
            self.skip(_set(plain), _set(plain, policy.SIMULATION_OPTIONS))
        elif plain:
            self.emit(_set(plain))
        if command == "solve" and self.mode:
            self.skip_simulation("solve")
        elif command == "solve":
            self.emit("solve")

    def without_epri_options(self, pairs: Pairs) -> Pairs:
        kept = []
        for name, value in pairs:
            if not vocabulary.expand(name, vocabulary.option_names()) and vocabulary.expand(name, policy.EPRI_OPTIONS):
                self.reader.warn(f"{self.place}: skipped the option '{name[:40]}', {policy.EPRI_ONLY}")
            else:
                kept.append((name, value))
        return kept

    def change_folder(self, reference: str) -> None:
        written = PureWindowsPath(reference)
        native = Path(written.as_posix())
        found = locate(Path(), (str(native),), self.place) if native.is_absolute() else None
        found = found or (None if written.anchor else locate(self.folder, written.parts, self.place))
        if found and found.is_dir():
            self.folder = found
        else:
            self.reader.warn(f"{self.place}: there is no folder '{reference}'; looking in {self.folder} instead.")

    def need(self, reference: str, suffixes: tuple[str, ...] = ("",)) -> Path:
        path = self.reader.find(reference, self.folder, self.place, suffixes) if reference else None
        if path is None:
            raise self.refuse(f"cannot find the file '{reference[:300]}' (looked in {self.folder}).")
        return path

    def data_file(self, shape: str, name: str, given: Pairs) -> str:
        """Stage the file that fills the property `name`, and check it if it is a shape's."""
        (form, reference), *options = given
        staged = self.stage(reference, binary=form.lower().startswith(policy.BINARY))
        if shape:
            content = zlib.decompress(self.data[staged.rpartition("/")[2]])
            file = shape_files.DataFile(reference, content, form.lower(), options)
            self.shape_files.check(self.place, shape, name, file)
        return staged

    def stage(self, reference: str, binary: bool) -> str:
        path = self.need(reference)
        if (path, binary) not in self.staged:
            name = self.staged[path, binary] = f"data{len(self.data)}"
            read = self.reader
            data = read.raw(path, self.place) if binary else read.text(path, self.place).encode("utf-8")
            self.data[name] = zlib.compress(data, 1)
        return f"{DATA}/{self.staged[path, binary]}"


def _curve_arrays(points: str) -> Pairs:
    values = [value for _, value in vocabulary.split(points)]
    if policy.FILE_ARRAY.match(points) or len(values) % 2:
        raise ValueError("points must be pairs of numbers; for a file, use csvfile")
    return [("npts", str(len(values) // 2)), ("xarray", " ".join(values[::2])), ("yarray", " ".join(values[1::2]))]


def _set(options: Pairs, without: frozenset[str] = frozenset()) -> str:
    kept = [(name, value) for name, value in options if name not in without]
    return f"set {_join(kept)}" if kept else ""


def _join(pairs: Pairs) -> str:
    def token(value: str) -> str:
        return f'"{value}"' if value.startswith(DATA) else quoted(value)  # the folder may hold spaces

    return " ".join(f"{name}={token(value)}" if name else token(value) for name, value in pairs)
