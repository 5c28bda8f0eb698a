"""The command line's surface: sample lines with every flag, and the keywords that each is parsed to."""

import argparse
import json

from bci.cli.parser import make_parser
from bci.errors import InputError

# A value for each option that takes more than free text, by its keyword.
_VALUES = {
    "adapt": "centre",
    "alpha": "0.01",
    "bands": "8:13,13:30",
    "baseline": "-1.5:-0.5",
    "basis": "gaussian",
    "classes": "T1=left,T2=right",
    "clean": "channels",
    "contrasts": "left,right",
    "decoder": "csp",
    "dpf": "690=6.2,830=5.5",
    "exclude": "10:20",
    "fit": "ols",
    "fnirs_window": "4:9.5",
    "fusion": "concatenation",
    "lags": "0:12",
    "noise": "white",
    "permutations": "500",
    "phase_band": "0.1:0.4",
    "power": "stft",
    "reference": "average",
    "reject": "trials",
    "run": "2",
    "scalp": "glm",
    "stop_at": "0.9",
    "unit": "mV",
    "window": "0,5:3",
}


def sample_lines():
    """For each command's shortest line, the endings that try each of its flags, choices and repetitions."""
    return dict(_lines_of(make_parser(), "bci"))


def describe(endings_by_line):
    """The keywords of each shortest line, under the ending "", and those that each other ending adds or changes."""
    parser = make_parser()
    surface = {}
    for line, endings in endings_by_line.items():
        shortest = _parse(parser, line)
        surface[line] = {"": shortest}
        for ending in filter(None, endings):
            keywords = _parse(parser, f"{line} {ending}")
            surface[line][ending] = {key: value for key, value in keywords.items() if value != shortest.get(key)}
    return surface


def refusals(surface):
    """The messages of the sample lines that the parser refused."""
    parses = [keywords for endings in surface.values() for keywords in endings.values()]
    return [keywords["refused"] for keywords in parses if "refused" in keywords]


def _parse(parser, line):
    try:
        keywords = vars(parser.parse_args(line.split()[1:]))
    except InputError as error:
        return {"refused": str(error)}
    return {key: json.dumps(value) for key, value in keywords.items()}  # as text, 3 is not 3.0


def _lines_of(parser, start):
    actions = [action for action in parser._actions if action.dest not in ("help", "version")]
    for action in actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from _lines_of(subparser, f"{start} {name}")
            return
    flags = [action for action in actions if action.option_strings]
    positionals = [action for action in actions if not action.option_strings]
    required_flags = [f"{action.option_strings[0]} {_value(action)}" for action in flags if action.required]
    required_positionals = [_value(action) for action in positionals if action.nargs != "?"]
    endings = [_value(action, "other") for action in positionals if action.nargs in ("?", "+")]
    for action in flags:
        endings += _endings_of(action)
    # The positionals come last, where an ending can add to them. A flag of several values would swallow them.
    yield " ".join([start, *required_flags, *required_positionals]), endings


def _endings_of(action):
    if action.nargs == 0:
        return list(action.option_strings)
    values = [_value(action, "other")]
    if action.choices:
        values = list(action.choices)
        if action.type is not None:  # it forgives capitals
            values.append(values[0].upper())
    endings = [f"{flag} {value}" for flag in action.option_strings for value in values]
    if action.nargs == "+":
        endings.append(f"{endings[0]} {_value(action, 'third')}")
    if isinstance(action, argparse._AppendAction):
        endings.append(f"{endings[0]} {action.option_strings[0]} {_value(action, 'third')}")
    return endings


def _value(action, word="some"):
    if action.dest in _VALUES:
        return _VALUES[action.dest]
    if action.metavar == "N":  # a whole number
        return "3"
    if action.type not in (None, str):
        return "2,5"
    return f"{word}-{action.dest}"
