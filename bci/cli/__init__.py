"""The ``bci`` command. Exit 0 on success, 1 when a verification or a needed check fails, and 2 on bad input."""

import json
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from typing import Any

import bci
from bci.cli.parser import make_parser
from bci.cli.summaries import summary
from bci.errors import InputError
from bci.printable import plain

_STOPPABLE = ("demo", "run", "ask", "monitor", "stream", "record", "decode")
_WITHOUT_PROGRESS = ("info", "init", "monitor", "align", "devices", "doctor")


def _runs_session(command: str, options: dict[str, Any]) -> bool:
    return command == "assess" and options["files"][0].lower().endswith(".toml")


def _as_flag(name: str, value: object) -> str:
    flag = "--" + {"streams": "stream", "sources": "source"}.get(name, name).replace("_", "-")
    return flag if value is None or value is True else f"{flag} {value}"


def _run(command: str, options: dict[str, Any], as_json: bool) -> dict[str, Any]:
    from bci.cli.console import messages, progress_bars, stop_on_signals
    from bci.cli.printer import DecisionPrinter
    from bci.spelling import spelt

    with ExitStack() as stack:
        out = sys.stdout
        stack.enter_context(spelt(_as_flag))
        stack.enter_context(redirect_stdout(sys.stderr))  # whatever a library prints is no result
        stack.enter_context(messages())
        function = getattr(bci, command)
        if command in _STOPPABLE or options.get("view") or _runs_session(command, options):
            options["stop"] = stack.enter_context(stop_on_signals())
        if command == "decode" and not as_json and "publish" not in options:
            options["on_decision"] = stack.enter_context(DecisionPrinter(out, options["stop"]))
        if command not in _WITHOUT_PROGRESS and not ("on_decision" in options and out.isatty()):
            options["progress"] = stack.enter_context(progress_bars())
        result: dict[str, Any] = function(**options)
    return result


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console's code page may lack a character of a user's label
            stream.reconfigure(errors="backslashreplace")
    try:
        options = vars(make_parser().parse_args((sys.argv[1:] if argv is None else argv) or ["--help"]))
        command, as_json = options.pop("command"), options.pop("json", False)
        result = _run(command, options, as_json)
        # decode's standard output holds decisions alone.
        out = sys.stderr if command == "decode" and not as_json else sys.stdout
        print(json.dumps(result) if as_json else summary(command, result), file=out, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except InputError as error:
        print(f"error: {plain(str(error))}", file=sys.stderr)
        return 2
    except OSError as error:
        print(
            f"error: {plain(str(error))}. Check the path, its permissions and the free space.",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 130
    for note in result["notes"]:
        print(f"note: {plain(note)}", file=sys.stderr)
    return 1 if result.get("n_mismatches") or result.get("ok") is False else 0
