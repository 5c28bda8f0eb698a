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
from bci.live.output.writer import BackgroundWriter, unblocked_stderr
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
            printer = DecisionPrinter(stdout, options["stop"], latest=options.get("latest", False))
            options["on_decision"] = stack.enter_context(printer)
        if command not in _WITHOUT_PROGRESS and not (prints_decisions and stdout.isatty()):
            options["progress"] = stack.enter_context(progress_bars())
        result: dict[str, Any] = function(**options)
    return result


def _print_unblocked(text: str) -> None:
    """Print on standard output, unless that is blocked."""
    writer = BackgroundWriter(sys.stdout)
    writer.write(f"{text}\n")
    if writer.drain():
        print("The result was not printed, because standard output is blocked. The files are whole.", file=sys.stderr)
    if isinstance(writer.failure, OSError):
        raise writer.failure


def _print_result(command: str, result: dict[str, Any], *, as_json: bool, is_live: bool) -> None:
    text = json.dumps(result) if as_json else summary(command, result)
    if command == "decode" and not as_json:  # its standard output holds decisions alone
        print(text, file=sys.stderr, flush=True)
    elif is_live:
        _print_unblocked(text)
    else:
        print(text, flush=True)


def _main(arguments: Sequence[str], stack: ExitStack) -> int:
    """Run a command. If it is a live one, standard error never blocks until ``stack`` is closed."""
    try:
        options = vars(make_parser().parse_args(arguments or ["--help"]))
        command = options.pop("command")
        as_json = options.pop("json", False)
        stderr = stack.enter_context(unblocked_stderr()) if _is_stoppable(command, options) else None
        result = _run(command, options, as_json)
        if stderr and (n_lines := stderr.drain()):
            result["notes"].append(f"Standard error is blocked. Lines of messages that it has not shown: {n_lines}.")
        _print_result(command, result, as_json=as_json, is_live=stderr is not None)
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
        is_in_summary = command == "analyze" and not as_json and note == result["grouping"]
        if not is_in_summary:
            print(f"note: {plain(note)}", file=sys.stderr)
    has_failed = result.get("n_mismatches") or result.get("ok") is False
    return 1 if has_failed else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in ``argv``, by default the process's own arguments, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console's code page may lack a character of a user's label
            stream.reconfigure(errors="backslashreplace")
    try:
        with ExitStack() as stack:
            return _main(sys.argv[1:] if argv is None else argv, stack)
    except KeyboardInterrupt:  # while the last messages were waiting for a terminal
        return 130
