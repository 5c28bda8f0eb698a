"""Runs the parts that the command line names, or all."""

from benchmarks.answers.commands import looks
from benchmarks.answers.fnirs import fnirs
from benchmarks.answers.procedure import procedure
from benchmarks.answers.sessions import sessions, unkind
from benchmarks.answers.single import reconstructed, rule, simulated
from benchmarks.common import machine, run_parts

if __name__ == "__main__":
    print(machine())
    run_parts(
        [rule, simulated, reconstructed, fnirs, looks, procedure, sessions, unkind],
        without_data=[rule, simulated, fnirs, looks, procedure, sessions, unkind],
    )
