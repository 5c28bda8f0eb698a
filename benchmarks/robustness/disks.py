"""A disk that fills or stalls under a live command, and commands that die while they write a result."""

import json
import math
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.amplifier import Amplifier
from benchmarks.common import Target, bci_command
from benchmarks.robustness.audited import AMPLIFIER, COMMANDS, AuditedRun, command_after, n_tracebacks
from drivers.files import read_recording

_ROOM = 700_000  # bytes that a recording may have on the full disk
_STALL_SECONDS = 5.0
_SOUND_ROOM = 64 << 20  # a session's speech goes through temporary files

# Each of these runs in the command's process, before the command.
# A full disk is the kernel's limit on a file's size. It starts with the recording, and the first refusal is timed.
_FULL = f"""
import os, resource, time
from drivers.xdf.writer import XdfWriter
flush = XdfWriter.flush
def limited(self):
    resource.setrlimit(resource.RLIMIT_FSIZE, ({_ROOM}, {_SOUND_ROOM}))
    try:
        flush(self)
    except OSError:
        os.write(2, f"\\nfault at {{time.perf_counter()}}\\n".encode())
        raise
XdfWriter.flush = limited
"""
# One call of the writer's method hangs, two seconds after the first.
_STALL = """
import os, time
from drivers.xdf.writer import XdfWriter
original = XdfWriter.{method}
times = []
def stalling(self):
    now = time.perf_counter()
    times.append(now)
    if now > times[0] + 2:
        XdfWriter.{method} = original
        os.write(2, f"\\nfault at {{now}}\\n".encode())
        time.sleep({seconds})
    original(self)
XdfWriter.{method} = stalling
"""
# The kernel ends a process whose file reaches the limit, without any tidying up, unless the signal is ignored.
_CUT_OFF = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.{handler})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))
"""


def _fault_time(run: AuditedRun) -> float:
    """When the command first met the fault, or infinity if it has not."""
    return next((float(line.split()[-1]) for _, line in run.err[:] if line.startswith("fault at")), math.inf)


def full(folder: Path) -> list[Target]:
    """Let the disk fill under each live command, and measure the alarm and what is kept."""
    AMPLIFIER.model(folder, "csp")  # trained before several threads need it
    with AMPLIFIER.served() as served, ThreadPoolExecutor(2) as pool:

        def run_one(command: str) -> AuditedRun:
            run = AuditedRun(command, folder, served, _FULL)
            run.wait()
            return run

        runs = list(pool.map(run_one, COMMANDS))
    delays = []
    n_kept = 0
    for run in runs:
        audit = run.audit()
        delays.append(run.time_of_message("has stopped") - _fault_time(run))
        seconds_lost = _fault_time(run) - audit.first_lacking
        print(
            f"{run.command}: alarm after {delays[-1]:.2f} s; {run.path.stat().st_size} of {_ROOM} bytes kept, up to "
            f"{seconds_lost:.2f} s before the refusal"
        )
        if audit.is_right and seconds_lost < 1 and not read_recording(run.path).notes:
            n_kept += 1
    n_clear = sum(run.process.returncode == 2 and run.has_said("error: Writing to") for run in runs)
    return [
        Target("Seconds from a full disk to the alarm", max(delays), most=1),
        Target("Recordings that a full disk left whole and right", n_kept, least=len(runs)),
        Target("Commands that ended with its cause and code 2", n_clear - n_tracebacks(runs), least=len(runs)),
    ]


def stalled(folder: Path) -> list[Target]:
    """Make one write, or one sync of the disk's cache, take five seconds, and measure the alarm and the decisions."""
    AMPLIFIER.model(folder, "csp")  # trained before several threads need it
    plan = [*((command, "flush") for command in COMMANDS), ("decode", "sync")]
    with AMPLIFIER.served() as served, ThreadPoolExecutor(3) as pool:

        def run_one(command: str, method: str) -> AuditedRun:
            run = AuditedRun(command, folder, served, _STALL.format(method=method, seconds=_STALL_SECONDS))
            while not run.has_said("answers again") and time.perf_counter() < run.appeared + 20:
                time.sleep(0.1)
            run.end(signal.SIGINT)
            return run

        runs = list(pool.map(lambda step: run_one(*step), plan))
    delays: dict[str, list[float]] = {"flush": [], "sync": []}
    pauses = []
    n_whole = 0
    for run, (command, method) in zip(runs, plan, strict=True):
        start = _fault_time(run)
        end = start + _STALL_SECONDS
        delays[method].append(run.time_of_message("has stalled") - start)
        print(f"{command}, in a {method}: alarm after {delays[method][-1]:.2f} s")
        if command == "decode":
            arrivals = [arrival for arrival, line in run.out if json.loads(line) and start < arrival < end]
            pauses.append(np.diff([start, *arrivals, end]).max())
        audit = run.audit()
        if audit.is_right and audit.first_lacking > run.ended:
            n_whole += 1
    return [
        Target("Seconds from a write that hangs to the alarm", max(delays["flush"]), most=1.5),
        Target("Seconds from a sync that hangs to the alarm", max(delays["sync"]), most=2.5),
        Target("Longest wait for a decision during a stall, seconds", max(pauses), most=0.25),
        Target("Recordings that lack nothing after a stall", n_whole, least=len(runs)),
    ]


def outputs(folder: Path) -> list[Target]:
    """Cut off each command's result at a random byte, and check that the earlier state is left.

    Each is cut off twice: once the command dies there, and once it meets a full disk.
    """
    rng = np.random.default_rng(2)
    amplifier = Amplifier(32, 128)
    model = amplifier.model(folder, "csp")
    recording = amplifier.calibration(folder)
    training = (recording, "--classes", "left,right", "--decoder", "csp")
    commands = {  # with what an earlier file begins with, if it may be replaced
        "a.model": (("train", *training, "-o"), model.read_bytes()[:64]),
        "a.html": (("evaluate", *training, "--report"), b"<!DOCTYPE html>\n<!-- hybrid-bci -->"),
        "a.csv": (("replay", recording, "--model", model, "--decisions"), b"time,label,"),
        "a.toml": (("init", "bedside", "-o"), None),
        "a.edf": (("export", recording, "--to", "edf", "-o"), None),
    }
    n_tries = 0
    n_broken = 0
    for name, (arguments, earlier) in commands.items():
        path = folder / name
        subprocess.run(bci_command(*arguments, path), capture_output=True, check=True)
        size = path.stat().st_size
        for handler, code in (("SIG_DFL", -signal.SIGXFSZ), ("SIG_IGN", 2)):
            if earlier:
                path.write_bytes(earlier)
            else:
                path.unlink(missing_ok=True)
            prelude = _CUT_OFF.format(handler=handler, size=rng.integers(size // 10, size * 9 // 10))
            done = subprocess.run(command_after(prelude, *arguments, path), capture_output=True, text=True)
            n_tries += 1
            left = path.read_bytes() if path.exists() else None
            if done.returncode != code or left != earlier:
                n_broken += 1
                print(f"{name}: code {done.returncode}, {done.stderr[-300:]}")
            elif code == 2:
                print(done.stderr.splitlines()[-1].replace(str(folder), ""))
    return [Target(f"Of {n_tries} writes cut off, those that did not leave the earlier state", n_broken, most=0)]
