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

from bci.config.schema import VERSION, SessionSettings
from bci.config.spelling import session_spelling
from bci.errors import InputError
from bci.presets import PARADIGMS
from drivers.text import read_text
from paradigms.schema.base import DesignError, choose, explain, fold, suggest
from paradigms.schema.routines import Condition

# What word processors put in place of quotes and spaces.
_LOOK_ALIKES = str.maketrans("“”„\u2018\u2019\u00a0\u202f\u3000", '"""\'\'   ', "\u200b\ufeff")
# Common mistakes in a line of TOML, each with its advice.
_HINTS = (
    (r'"[^"]*\\[^n"\\]', "Write a path with / or in single quotes"),
    (r"=\s*-?\d+,\d", "Write decimals with a point"),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", "Write true or false, in small letters"),
    (r"=\s*-?\.\d", "Write a 0 before the point"),
    (r"=\s*[\d.]+\s*m?s\b", "Write seconds as a number alone"),
    (r"^\s*[\w-]+\s*:", "Write key = value"),
    (r"=\s*(?!true|false)[^\W\d]", "Put text in quotes"),
)


def _preset(name: str) -> str:
    return files("bci.presets").joinpath(f"{name}.toml").read_text("ascii")


def paradigm_text(name: str) -> str:
    """The session file of a paradigm: its opening comment, the tables that all share, and then its own."""
    try:
        name = choose(name, PARADIGMS, "paradigm")
    except DesignError as error:
        raise InputError(f"T{str(error)[1:]}") from None
    opening_comment, bracket, tables = _preset(name).partition("\n[")
    shared_tables = _preset("common").replace("NAME", name)
    return f"{opening_comment}\n{shared_tables}{bracket[1:]}{tables}"


def _explain_syntax(error: ValueError, text: str) -> str:
    """The TOML parser's complaint, with the line that it is about and some advice."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    complaint = f"{error}: {line[:100]}" if line else str(error)
    for pattern, hint in _HINTS:
        if re.search(pattern, line):
            return f"{complaint}. {hint}."
    return f"{complaint}. Compare it with 'bci init NAME'."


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
        raise InputError(f"'{path}' is not valid TOML: {_explain_syntax(error, text)}") from None


def name_of(session: str | Path | Mapping[str, Any]) -> str:
    """What a message calls a session file, or the same tables given in Python."""
    return "The session" if isinstance(session, Mapping) else f"'{session}'"


def read_settings(session: str | Path | Mapping[str, Any], notes: list[str]) -> SessionSettings:
    """Read and check a session file, or the same tables in Python. ``folder`` comes back as a full path."""
    if isinstance(session, Mapping):
        data = session
        home = Path()
    else:
        session = Path(session)
        if not session.exists() and fold(session.name) in map(fold, PARADIGMS):
            raise InputError(
                f"There is no file '{session}'. Make one with: bci init {session.name} -o {session.name}.toml"
            )
        data = _parse(read_text(session, "session file", notes, verbatim=True), session, notes)
        home = session.parent
    version = data.get("format")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{name_of(session)} is in format {version}; this release reads format {VERSION}. Upgrade hybrid-bci."
        )
    try:
        with session_spelling():
            settings = SessionSettings.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{name_of(session)}: {explain(error)}") from None
    return settings.model_copy(update={"folder": str((home / settings.folder).absolute())})


class Folder:
    """The folder in which the files that a session names are looked for."""

    def __init__(self, folder: str, notes: list[str]) -> None:
        self._folder = Path(folder)
        self._notes = notes
        self._tables: dict[str, list[Condition]] = {}

    def find(self, name: str, beside: str = "") -> str:
        """The path of the file ``name``, in this folder or next to the file ``beside``.

        A name in the wrong letter case is taken if only one file fits.
        """
        if not name.isprintable():
            raise DesignError(f"the file name {name[:100]!r} holds an escape. Write it with / or in single quotes.")
        home = Path(self.find(beside)).parent if beside else self._folder
        path = home / name.replace("\\", "/")
        with suppress(OSError):
            if path.is_file():
                return str(path)
        neighbours = []
        with suppress(OSError):
            neighbours = [other.name for other in path.parent.iterdir() if other.is_file()]
        in_other_case = [other for other in neighbours if other.casefold() == path.name.casefold()]
        if len(in_other_case) == 1:
            return str(path.with_name(in_other_case[0]))
        hint = suggest(path.name, neighbours)
        if not hint.startswith("Did"):
            hint = "Check the path."
        raise DesignError(f"there is no file '{path}'. {hint}")

    def table(self, name: str) -> list[Condition]:
        """The rows of a CSV file, each by the names in its first row. A file is read only once."""
        if name not in self._tables:
            text = read_text(Path(self.find(name)), "table", self._notes, verbatim=True)
            try:
                self._tables[name] = _conditions(text)
            except (DesignError, csv.Error) as error:
                raise DesignError(f"in '{name}', {str(error).rstrip('.')}.") from None
        return self._tables[name]


def _numbered_rows(text: str) -> list[tuple[int, list[str]]]:
    """The line number and the cells of each row that is not empty, whatever the delimiter."""
    lines = text.lstrip().splitlines(keepends=True) or [""]
    declared = re.match(r"(?i)sep=(.)\s*$", lines[0])  # Excel's own hint
    if declared:
        delimiter = declared[1]
        lines = lines[1:]
    else:
        delimiter = max("\t,;|", key=lines[0].count)  # the tab is first, since a lone column may hold commas
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            rows.append((reader.line_num, cells))
    return rows


def _conditions(text: str) -> list[Condition]:
    rows = _numbered_rows(text)
    if len(rows) < 2:
        raise DesignError("a row of names and at least one more are needed")
    _, names = rows[0]
    while not names[-1]:
        names.pop()
    folded_names = [fold(name) for name in names]
    for name in names:
        if not re.fullmatch(r"[^\W\d][\w -]*", name) or folded_names.count(fold(name)) > 1:
            raise DesignError(f"the first row has to name each column once, with a word, but it has {name[:60]!r}")
    conditions: list[Condition] = []
    for line, cells in rows[1:]:
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise DesignError(
                f"line {line} has {len(cells)} cells, but the first row, which has to hold the names, has {len(names)}"
            )
        if cells[: len(names)] != names:  # tables that were pasted together repeat their first row
            conditions.append(dict(zip(names, cells, strict=False)))
    return conditions
