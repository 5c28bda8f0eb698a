"""Reading a session file, and the tables and files that it names."""

import csv
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bci.config.schema import VERSION, Settings
from bci.errors import InputError
from bci.presets import PARADIGMS
from drivers.text import read_text
from paradigms.schema.base import DesignError, choose, explain, fold, suggest
from paradigms.schema.routines import Condition

_LOOK_ALIKES = str.maketrans("“”„\u2018\u2019\u00a0\u202f\u3000", '"""\'\'   ', "\u200b\ufeff")
_HINTS = (
    (r'"[^"]*\\[^n"\\]', "Write a path with / or in single quotes"),
    (r"=\s*-?\d+,\d", "Write decimals with a point"),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", "Write true or false, in small letters"),
    (r"=\s*-?\.\d", "Write a 0 before the point"),
    (r"=\s*[\d.]+\s*m?s\b", "Write seconds as a number alone"),
    (r"^\s*[\w-]+\s*:", "Write key = value"),
    (r"=\s*(?!true|false)[^\W\d]", "Put text in quotes"),
)


def paradigm_text(name: str) -> str:
    try:
        name = choose(name, PARADIGMS, "paradigm")
    except DesignError as error:
        raise InputError(f"T{str(error)[1:]}") from None
    common, own = (files("bci.presets").joinpath(f"{part}.toml").read_text("ascii") for part in ("common", name))
    title, bracket, tables = own.partition("\n[")
    return f"{title}\n{common.replace('NAME', name)}{bracket[1:]}{tables}"


def _parse(text: str, path: Path, notes: list[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"'{path}' is nested too deeply to be a session file. Check that it is one.") from None
    except ValueError as error:
        with suppress(ValueError):
            data = tomllib.loads(text.translate(_LOOK_ALIKES))
            notes.append(f"Curly quotes and special spaces in '{path}' were read as plain ones.")
            return data
        place, lines = re.search(r"at line (\d+)", str(error)), text.split("\n")
        line = lines[int(place[1]) - 1].strip() if place else ""
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "Compare it with 'bci init NAME'")
        raise InputError(f"'{path}' is not valid TOML: {error}{f': {line[:100]}' if line else ''}. {hint}.") from None


def read_settings(session: str | Path | Mapping[str, Any], notes: list[str]) -> Settings:
    """From a file, or from the same tables in Python. ``folder`` comes back as a full path."""
    if isinstance(session, Mapping):
        data, where, home = session, "The session", Path()
    else:
        path = Path(session)
        if not path.exists() and fold(path.name) in map(fold, PARADIGMS):
            raise InputError(f"There is no file '{path}'. Make one with: bci init {path.name} -o {path.name}.toml")
        data = _parse(read_text(path, "session file", notes, verbatim=True), path, notes)
        where, home = f"'{path}'", path.parent
    if isinstance(version := data.get("format"), int) and version > VERSION:
        raise InputError(f"{where} is in format {version}; this release reads format {VERSION}. Upgrade hybrid-bci.")
    try:
        settings = Settings.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{where}: {explain(error)}") from None
    return settings.model_copy(update={"folder": str((home / settings.folder).absolute())})


class Folder:
    """Where a session's relative names lead."""

    def __init__(self, folder: str, notes: list[str]) -> None:
        self._folder, self._notes = Path(folder), notes
        self._tables: dict[str, list[Condition]] = {}

    def find(self, name: str, beside: str = "") -> str:
        if not name.isprintable():
            raise DesignError(f"the file name {name[:100]!r} holds an escape. Write it with / or in single quotes.")
        home = Path(self.find(beside)).parent if beside else self._folder
        path = home / name.replace("\\", "/")
        with suppress(OSError):
            if path.is_file():
                return str(path)
        others = []
        with suppress(OSError):
            others = [other.name for other in path.parent.iterdir() if other.is_file()]
        if len(alike := [other for other in others if other.casefold() == path.name.casefold()]) == 1:
            return str(path.with_name(alike[0]))
        hint = suggest(path.name, others)
        raise DesignError(f"there is no file '{path}'. {hint if hint.startswith('Did') else 'Check the path.'}")

    def table(self, name: str) -> list[Condition]:
        if name not in self._tables:
            text = read_text(Path(self.find(name)), "table", self._notes, verbatim=True)
            try:
                self._tables[name] = _rows(text)
            except (DesignError, csv.Error) as error:
                raise DesignError(f"in '{name}', {str(error).rstrip('.')}.") from None
        return self._tables[name]


def _rows(text: str) -> list[Condition]:
    lines = text.lstrip().splitlines(keepends=True) or [""]
    declared = re.match(r"(?i)sep=(.)\s*$", lines[0])  # Excel's own hint
    delimiter = declared[1] if declared else max("\t,;|", key=lines[0].count)  # a lone column may hold commas
    reader = csv.reader(lines[bool(declared) :], delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if len(rows) < 2:
        raise DesignError("a row of names and at least one more are needed")
    names = rows[0][1]
    while not names[-1]:
        names.pop()
    for name in names:
        if not re.fullmatch(r"[^\W\d][\w -]*", name) or [*map(fold, names)].count(fold(name)) > 1:
            raise DesignError(f"the first row has to name each column once, with a word, but it has {name[:60]!r}")
    for line, cells in rows[1:]:
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise DesignError(
                f"line {line} has {len(cells)} cells, but the first row, which has to hold the names, has {len(names)}"
            )
    return [dict(zip(names, cells, strict=False)) for _, cells in rows[1:] if cells[: len(names)] != names]
