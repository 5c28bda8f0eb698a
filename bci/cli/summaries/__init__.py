"""Each command's result in words."""

from collections.abc import Callable

from bci.cli.summaries.info import info_summary
from bci.cli.summaries.machine import devices_summary, doctor_summary
from bci.cli.summaries.parts import Result, sample_count_lines
from bci.cli.summaries.recordings import (
    align_summary,
    analyze_summary,
    decode_summary,
    export_summary,
    record_summary,
    replay_summary,
)
from bci.cli.summaries.scores import evaluate_summary, study_summary, train_summary
from bci.cli.summaries.sessions import (
    ask_summary,
    assess_summary,
    demo_summary,
    init_summary,
    monitor_summary,
    run_summary,
)
from bci.printable import plain

_LINES: dict[str, Callable[[Result], list[str]]] = {
    "demo": demo_summary,
    "init": init_summary,
    "run": run_summary,
    "monitor": monitor_summary,
    "info": info_summary,
    "train": train_summary,
    "evaluate": evaluate_summary,
    "study": study_summary,
    "assess": assess_summary,
    "ask": ask_summary,
    "analyze": analyze_summary,
    "replay": replay_summary,
    "stream": sample_count_lines,
    "record": record_summary,
    "decode": decode_summary,
    "align": align_summary,
    "export": export_summary,
    "devices": devices_summary,
    "doctor": doctor_summary,
}


def summary(command: str, result: Result) -> str:
    """What a command prints for its result, unless JSON is asked for."""
    return "\n".join(map(plain, _LINES[command](result)))
