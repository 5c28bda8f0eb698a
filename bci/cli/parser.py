"""The command line's parser, made from the options' definitions, and how messages name its flags."""

import argparse
import glob
import os
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

from bci._version import __version__
from bci.analysis.options import ANALYSES
from bci.analysis.options import OPTIONS as ANALYSIS_OPTIONS
from bci.errors import InputError
from bci.options.commands import COMMANDS
from decoders.core.option import CHOICE, SWITCH, SWITCH_OR_CHOICE, Option, as_text, flag_of
from decoders.core.words import UnreadableValue

_JSON = Option("json", SWITCH, "print the result as one JSON object", default=False)


class _Parser(argparse.ArgumentParser):
    """A parser that raises ``InputError``, and leaves the options that are not given to the function's defaults."""

    def __init__(self, **keywords: Any) -> None:
        # No abbreviations: a later option would break the scripts that relied on one.
        super().__init__(argument_default=argparse.SUPPRESS, allow_abbrev=False, **keywords)
        self._negative_number_matcher = re.compile(r"-[.,]?\d")  # a window such as -1.5:0 is a value, and no option

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        """Parse as usual, except that a flag whose value is optional never takes a file for that value."""
        if args is not None:
            flags = [flag for action in self._actions if action.nargs == "?" for flag in action.option_strings]
            args = _files_before(flags, list(args))
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")


def _files_before(flags: Sequence[str], words: list[str]) -> list[str]:
    """The command line, with each of these flags moved behind any files that follow it: words with a dot or slash."""
    words = list(words)
    for index in range(len(words) - 1):
        following = words[index + 1]
        if words[index] in flags and not following.startswith("-") and re.search(r"[./\\]", following):
            words[index + 1] = words[index]
            words[index] = following
    return words


class _ExpandPatterns(argparse.Action):
    """Expands ``*`` and ``?``, which Windows' shells leave to the program. What matches nothing stays as it is."""

    def __call__(self, parser: argparse.ArgumentParser, options: argparse.Namespace, names: Any, _: Any = None) -> None:
        files = []
        for name in names:
            if os.path.lexists(name):
                files.append(name)
            else:
                pattern = name.replace("[", "[[]")  # a bracket is more likely a part of a folder's name
                files += sorted(glob.glob(pattern)) or [name]  # noqa: PTH207
        setattr(options, self.dest, files)


def _converter(definition: Option) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return definition.type.parse(text)
        except UnreadableValue as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _value_keywords(definition: Option) -> dict[str, Any]:
    """The keywords of ``add_argument`` that say which values an option takes, and how many."""
    if definition.type is SWITCH:
        return {"action": "store_false" if definition.default else "store_true"}
    keywords: dict[str, Any] = {
        "type": _converter(definition),
        "metavar": "|".join(definition.choices) or definition.metavar,
    }
    if definition.type in (CHOICE, SWITCH_OR_CHOICE):
        keywords["choices"] = definition.choices
    if definition.type is SWITCH_OR_CHOICE:
        keywords["nargs"] = "?"
        keywords["const"] = True
    if definition.several:
        keywords["nargs"] = "+"
        keywords["action"] = _ExpandPatterns if definition.positional else "extend"
    elif definition.repeated:
        keywords["action"] = "append"
    elif definition.positional and not definition.required:
        keywords["nargs"] = "?"
    return keywords


def _add_options(parser: argparse.ArgumentParser, options: Iterable[Option]) -> None:
    groups: dict[str, Any] = {"": parser}
    for definition in options:
        if definition.group not in groups:
            groups[definition.group] = parser.add_argument_group(definition.group)
        add = groups[definition.group].add_argument
        keywords = _value_keywords(definition)
        keywords["help"] = definition.description.replace("%", "%%")
        if definition.positional:
            add(definition.keyword, **keywords)
        else:
            flags = definition.flags or [definition.flag]
            add(*flags, dest=definition.keyword, required=definition.required, **keywords)


def _add_analyses(analyze: argparse.ArgumentParser) -> None:
    """Give each analysis a parser of its own, so that its help shows only its own options."""
    analyses = analyze.add_subparsers(dest="analysis", required=True, metavar="ANALYSIS")
    for name, analysis in ANALYSES.items():
        parser = analyses.add_parser(name, help=analysis.purpose, description=f"Analyse {analysis.purpose}.")
        _add_options(parser, [_JSON, *analysis.definitions, *COMMANDS["analyze"].options])


def make_parser() -> argparse.ArgumentParser:
    """The parser of all commands. It gives ``command``, ``json``, and the keywords of the command's function."""
    parser = _Parser(prog="bci", description="A real-time EEG + fNIRS brain-computer interface. Start with 'bci demo'.")
    parser.add_argument("--version", action="version", version=f"hybrid-bci {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        sentence = f"{command.purpose[0].upper()}{command.purpose[1:]}."
        subparser = subparsers.add_parser(name, help=command.purpose, description=sentence)
        _add_options(subparser, [_JSON])
        if name == "analyze":
            _add_analyses(subparser)
        else:
            _add_options(subparser, command.options)
        if name == "train":
            subparser.set_defaults(classes=None)  # the function has no default for it
    return parser


def _irregular_flags() -> dict[str, str]:
    """The flags that are not just their keyword with hyphens, by keyword."""
    definitions = list(ANALYSIS_OPTIONS.values())
    for command in COMMANDS.values():
        definitions += command.options
    return {definition.keyword: definition.flag for definition in definitions if definition.flags}


_IRREGULAR_FLAGS = _irregular_flags()


def as_flag(keyword: str, value: object) -> str:
    """An option as the command line has it: ``--modality`` alone, or ``--modality eeg``."""
    flag = _IRREGULAR_FLAGS.get(keyword) or flag_of(keyword)
    if value is None or isinstance(value, bool):
        return flag
    text = as_text(value)
    return f'{flag} "{text}"' if " " in text else f"{flag} {text}"
