"""How long the command takes to show its help, and to give its first label once its kernels are compiled."""

import json
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.amplifier import Amplifier
from benchmarks.common import Target, bci_command
from decoders.model_file import load_model

N_ROUNDS = 5


def _warm_median(measure: Callable[[], float]) -> float:
    """The median of several rounds, after one that fills the caches."""
    measure()
    return float(np.median([measure() for _ in range(N_ROUNDS)]))


def _seconds_for_help() -> float:
    started = time.perf_counter()
    subprocess.run(bci_command("--help"), capture_output=True, check=True)
    return time.perf_counter() - started


def _seconds_to_first_label(model: Path, name: str, recording: Path) -> float:
    command = bci_command("decode", "--model", model, "--source", f"lsl:{name}", "--record", recording)
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        next(line for line in process.stdout if json.loads(line)["label"])
        seconds = time.perf_counter() - started
        process.terminate()
        process.communicate()
    recording.unlink()
    return seconds


def start(folder: Path) -> list[Target]:
    """Measure the time to the help and to the first label."""
    targets = [Target("Seconds for --help", _warm_median(_seconds_for_help), most=0.3)]
    models = {decoder: Amplifier().model(folder, decoder) for decoder in ("csp", "auto")}
    with Amplifier().served() as served:
        for decoder, model in models.items():
            (branch,) = load_model(model).branches
            window = branch.front.window_hops * branch.span.hop
            seconds = _warm_median(partial(_seconds_to_first_label, model, served.name, folder / "start.xdf"))
            print(f"{decoder}: the first label after {seconds:.2f} s, of which {window:g} s fill the window")
            targets.append(Target(f"Seconds to the first label, less the window, {decoder}", seconds - window, most=3))
    return targets
