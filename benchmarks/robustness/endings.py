"""Live commands that are killed, interrupted or terminated at random moments."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.common import Target
from benchmarks.robustness.audited import AMPLIFIER, COMMANDS, AuditedRun, n_tracebacks

N_KILLS = 50
N_AT_ONCE = 3


def _run_and_end(folder: Path, plan: list[tuple[str, float, int]]) -> list[AuditedRun]:
    """Run each (command, delay, signal), sending the signal so many seconds after the recording has appeared."""
    AMPLIFIER.model(folder, "csp")  # trained before several threads need it
    with AMPLIFIER.served() as served, ThreadPoolExecutor(N_AT_ONCE) as pool:

        def run_one(command: str, delay: float, signal_number: int) -> AuditedRun:
            run = AuditedRun(command, folder, served)
            time.sleep(delay)
            run.end(signal_number)
            return run

        return list(pool.map(lambda step: run_one(*step), plan))


def kills(folder: Path) -> list[Target]:
    """Kill commands with SIGKILL, and measure what their recordings lack.

    Five kills come as soon as the file is seen, five within 0.3 s, and the others within 6 s.
    """
    rng = np.random.default_rng(0)
    delays = np.r_[np.zeros(5), rng.uniform(0, 0.3, 5), rng.uniform(0, 6, N_KILLS - 10)]
    commands = ["record", "decode", "run", "decode", "record"] * (N_KILLS // 5)
    plan = [(command, delay, int(signal.SIGKILL)) for command, delay in zip(commands, delays, strict=True)]
    runs = _run_and_end(folder, plan)
    audits = [run.audit() for run in runs]
    losses = [max(run.ended - audit.first_lacking, 0) for run, audit in zip(runs, audits, strict=True)]
    print(f"{len(runs)} kills lost a median of {np.median(losses):.2f} s, and at most {max(losses):.2f} s")
    return [
        Target("Killed recordings that open in pyxdf and our reader", sum(a.opens for a in audits), least=N_KILLS),
        Target("Killed recordings that hold exactly what was sent", sum(a.is_right for a in audits), least=N_KILLS),
        Target("Most seconds lost to a kill", max(losses), most=1),
    ]


def signals(folder: Path) -> list[Target]:
    """End commands with Ctrl-C and SIGTERM, and check that nothing is lost.

    Each command gets each signal twice: as soon as its file is seen, and within 8 s.
    """
    rng = np.random.default_rng(1)
    plan = []
    for command in COMMANDS:
        for signal_number in (int(signal.SIGINT), int(signal.SIGTERM)):
            plan += [(command, 0.0, signal_number), (command, rng.uniform(1, 8), signal_number)]
    runs = _run_and_end(folder, plan)
    n_lossy = 0
    for run, (_, delay, signal_number) in zip(runs, plan, strict=True):
        audit = run.audit()
        if not audit.is_right or audit.first_lacking < run.ended:
            n_lossy += 1
            lost = run.ended - audit.first_lacking
            print(f"{run.command}, signal {signal_number} after {delay:.1f} s: {lost:.3f} s lost")
    n_failed = sum(run.process.returncode != 0 for run in runs) + n_tracebacks(runs)
    return [
        Target(f"Of {len(runs)} recordings, those that lack anything sent before Ctrl-C or SIGTERM", n_lossy, most=0),
        Target("Commands that did not end in order", n_failed, most=0),
    ]
