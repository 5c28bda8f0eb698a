"""Live commands that are killed, interrupted or terminated at random moments."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.audited import AMPLIFIER, COMMANDS, AuditedRun, n_tracebacks
from benchmarks.common import Target

N_KILLS, N_AT_ONCE = 50, 3


def _ended(folder: Path, plan: list[tuple[str, float, int]]) -> list[AuditedRun]:
    """Each command gets its signal so many seconds after its recording has appeared."""
    AMPLIFIER.model(folder, "csp")
    with AMPLIFIER.served() as served, ThreadPoolExecutor(N_AT_ONCE) as pool:

        def one(command: str, delay: float, number: int) -> AuditedRun:
            run = AuditedRun(command, folder, served)
            time.sleep(delay)
            run.end(number)
            return run

        return list(pool.map(one, *zip(*plan, strict=True)))


def kills(folder: Path) -> list[Target]:
    """Five come as soon as the file is seen, five within 0.3 s, and the others within 6 s."""
    rng = np.random.default_rng(0)
    delays = np.r_[np.zeros(5), rng.uniform(0, 0.3, 5), rng.uniform(0, 6, N_KILLS - 10)]
    commands = ["record", "decode", "run", "decode", "record"] * (N_KILLS // 5)
    runs = _ended(folder, [(command, delay, signal.SIGKILL) for command, delay in zip(commands, delays, strict=True)])
    audits = [run.audit() for run in runs]
    losses = [max(run.ended - audit.first_lacking, 0) for run, audit in zip(runs, audits, strict=True)]
    print(f"{len(runs)} kills lost a median of {np.median(losses):.2f} s, and at most {max(losses):.2f} s")
    return [
        Target("Killed recordings that open in pyxdf and our reader", sum(a.opens for a in audits), least=N_KILLS),
        Target("Killed recordings that hold exactly what was sent", sum(a.is_right for a in audits), least=N_KILLS),
        Target("Most seconds lost to a kill", max(losses), most=1),
    ]


def signals(folder: Path) -> list[Target]:
    """Each command gets each signal twice: as soon as its file is seen, and within 8 s."""
    rng = np.random.default_rng(1)
    plan = [
        (command, delay, int(number))
        for command in COMMANDS
        for number in (signal.SIGINT, signal.SIGTERM)
        for delay in (0.0, rng.uniform(1, 8))
    ]
    runs, n_lossy = _ended(folder, plan), 0
    for run, (_, delay, number) in zip(runs, plan, strict=True):
        audit = run.audit()
        if is_lossy := not audit.is_right or audit.first_lacking < run.ended:
            print(f"{run.command}, signal {number} after {delay:.1f} s: {run.ended - audit.first_lacking:.3f} s lost")
        n_lossy += is_lossy
    n_failed = sum(run.process.returncode != 0 for run in runs) + n_tracebacks(runs)
    return [
        Target(f"Of {len(runs)} recordings, those that lack anything sent before Ctrl-C or SIGTERM", n_lossy, most=0),
        Target("Commands that did not end in order", n_failed, most=0),
    ]
