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
from benchmarks.audited import AMPLIFIER, COMMANDS, AuditedRun, command_after, n_tracebacks
from benchmarks.common import Target, bci_command
from drivers.files import read_recording

_ROOM, _STALL_SECONDS = 700_000, 5.0
_SOUND_ROOM = 64 << 20  # a session's speech goes through temporary files

# The limit is the kernel's. It comes into force with the recording, and the first refusal is timed.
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
_STALL = """
import os, time
from drivers.xdf.writer import XdfWriter
work, times = XdfWriter.{work}, []
def stalling(self):
    times.append(now := time.perf_counter())
    if now > times[0] + 2:
        XdfWriter.{work} = work
        os.write(2, f"\\nfault at {{now}}\\n".encode())
        time.sleep({seconds})
    work(self)
XdfWriter.{work} = stalling
"""
# The kernel ends a process whose file reaches the limit, without any tidying up, unless the signal is ignored.
_CUT_OFF = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.{handler})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))
"""


def _fault(run: AuditedRun) -> float:
    return next((float(line.split()[-1]) for _, line in run.err[:] if line.startswith("fault at")), math.inf)


def full(folder: Path) -> list[Target]:
    AMPLIFIER.model(folder, "csp")
    with AMPLIFIER.served() as served, ThreadPoolExecutor(2) as pool:

        def one(command: str) -> AuditedRun:
            (run := AuditedRun(command, folder, served, _FULL)).wait()
            return run

        runs = list(pool.map(one, COMMANDS))
    audits, delays = [run.audit() for run in runs], [run.said("has stopped") - _fault(run) for run in runs]
    for run, audit, delay in zip(runs, audits, delays, strict=True):
        print(
            f"{run.command}: alarm after {delay:.2f} s; {run.path.stat().st_size} of {_ROOM} bytes kept, up to "
            f"{_fault(run) - audit.first_lacking:.2f} s before the refusal"
        )
    n_kept = sum(
        audit.is_right and _fault(run) - audit.first_lacking < 1 and not read_recording(run.path).notes
        for run, audit in zip(runs, audits, strict=True)
    )
    n_clear = sum(run.process.returncode == 2 and run.said("error: Writing to") < math.inf for run in runs)
    return [
        Target("Seconds from a full disk to the alarm", max(delays), most=1),
        Target("Recordings that a full disk left whole and right", n_kept, least=len(runs)),
        Target("Commands that ended with its cause and code 2", n_clear - n_tracebacks(runs), least=len(runs)),
    ]


def stalled(folder: Path) -> list[Target]:
    """One write, or one wait for the disk's cache, takes five seconds."""
    AMPLIFIER.model(folder, "csp")
    plan = [*((command, "flush") for command in COMMANDS), ("decode", "sync")]
    with AMPLIFIER.served() as served, ThreadPoolExecutor(3) as pool:

        def one(command: str, work: str) -> AuditedRun:
            run = AuditedRun(command, folder, served, _STALL.format(work=work, seconds=_STALL_SECONDS))
            while run.said("answers again") == math.inf and time.perf_counter() < run.appeared + 20:
                time.sleep(0.1)
            run.end(signal.SIGINT)
            return run

        runs = list(pool.map(one, *zip(*plan, strict=True)))
    delays, pauses, n_whole = {"flush": list[float](), "sync": list[float]()}, [], 0
    for run, (command, work) in zip(runs, plan, strict=True):
        delays[work].append(run.said("has stalled") - (start := _fault(run)))
        print(f"{command}, in a {work}: alarm after {delays[work][-1]:.2f} s")
        if command == "decode":
            times = [at for at, line in run.out if json.loads(line) and start < at < start + _STALL_SECONDS]
            pauses.append(np.diff([start, *times, start + _STALL_SECONDS]).max())
        n_whole += (audit := run.audit()).is_right and audit.first_lacking > run.ended
    return [
        Target("Seconds from a write that hangs to the alarm", max(delays["flush"]), most=1.5),
        Target("Seconds from a sync that hangs to the alarm", max(delays["sync"]), most=2.5),
        Target("Longest wait for a decision during a stall, seconds", max(pauses), most=0.25),
        Target("Recordings that lack nothing after a stall", n_whole, least=len(runs)),
    ]


def outputs(folder: Path) -> list[Target]:
    """Each command dies after a random part of its file is written, and then meets a full disk there."""
    small, rng = Amplifier(32, 128), np.random.default_rng(2)
    model, recording = small.model(folder, "csp"), folder / "32-128-0.xdf"
    learning = (recording, "--classes", "left,right", "--decoder", "csp")
    commands = {  # with what an earlier file begins with, if it may be replaced
        "a.model": (("train", *learning, "-o"), model.read_bytes()[:64]),
        "a.html": (("evaluate", *learning, "--report"), b"<!DOCTYPE html>\n<!-- hybrid-bci -->"),
        "a.csv": (("replay", recording, "--model", model, "--decisions"), b"time,label,"),
        "a.toml": (("init", "bedside", "-o"), None),
        "a.edf": (("export", recording, "--to", "edf", "-o"), None),
    }
    n_tries = n_broken = 0
    for name, (arguments, old) in commands.items():
        subprocess.run(bci_command(*arguments, path := folder / name), capture_output=True, check=True)
        size = path.stat().st_size
        for handler, code in (("SIG_DFL", -signal.SIGXFSZ), ("SIG_IGN", 2)):
            path.write_bytes(old) if old else path.unlink(missing_ok=True)
            prelude = _CUT_OFF.format(handler=handler, size=rng.integers(size // 10, size * 9 // 10))
            done = subprocess.run(command_after(prelude, *arguments, path), capture_output=True, text=True)
            n_tries += 1
            if done.returncode != code or (path.read_bytes() if path.exists() else None) != old:
                n_broken += 1
                print(f"{name}: code {done.returncode}, {done.stderr[-300:]}")
            elif code == 2:
                print(done.stderr.splitlines()[-1].replace(str(folder), ""))
    return [Target(f"Of {n_tries} writes cut off, those that did not leave the earlier state", n_broken, most=0)]
