"""The ``bci`` command. Its exit code is 0 on success, 1 if a verification or a needed check fails, 2 on bad input."""

import json
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from typing import Any

import bci
from bci.cli.parser import as_flag, make_parser
from bci.cli.summaries import summary
from bci.errors import InputError
from bci.printable import plain

_STOPPABLE = ("demo", "run", "ask", "monitor", "stream", "record", "decode")
_WITHOUT_PROGRESS = ("info", "init", "monitor", "align", "devices", "doctor")


def _is_stoppable(command: str, options: dict[str, Any]) -> bool:
    """Whether Ctrl-C asks the command to end in order, and does not just interrupt it."""
    if command == "assess":
        return options["files"][0].lower().endswith(".toml")
    return command in _STOPPABLE or "view" in options


def _run(command: str, options: dict[str, Any], as_json: bool) -> dict[str, Any]:
    """Call the command's function, with the terminal set up for it."""
    from bci.cli.console import messages, progress_bars, stop_on_signals
    from bci.cli.printer import DecisionPrinter
    from bci.spelling import spelt

    stdout = sys.stdout
    prints_decisions = command == "decode" and not as_json and "publish" not in options
    with ExitStack() as stack:
        stack.enter_context(spelt(as_flag))
        stack.enter_context(redirect_stdout(sys.stderr))  # whatever a library prints is no result
        stack.enter_context(messages())
        function = getattr(bci, command)
        if _is_stoppable(command, options):
            options["stop"] = stack.enter_context(stop_on_signals())
        if prints_decisions:
            options["on_decision"] = stack.enter_context(DecisionPrinter(stdout, options["stop"]))
        if command not in _WITHOUT_PROGRESS and not (prints_decisions and stdout.isatty()):
            options["progress"] = stack.enter_context(progress_bars())
        result: dict[str, Any] = function(**options)
    return result


def _print_result(command: str, result: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(result), flush=True)
    elif command == "decode":  # its standard output holds decisions alone
        print(summary(command, result), file=sys.stderr, flush=True)
    else:
        print(summary(command, result), flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in ``argv``, by default the process's own arguments, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console's code page may lack a character of a user's label
            stream.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if argv is None else argv
    try:
        options = vars(make_parser().parse_args(arguments or ["--help"]))
        command = options.pop("command")
        as_json = options.pop("json", False)
        result = _run(command, options, as_json)
        _print_result(command, result, as_json)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except InputError as error:
        print(f"error: {plain(str(error))}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"error: {plain(str(error))}. Check the path, its permissions and the free space.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 130
    for note in result["notes"]:
        print(f"note: {plain(note)}", file=sys.stderr)
    has_failed = result.get("n_mismatches") or result.get("ok") is False
    return 1 if has_failed else 0
