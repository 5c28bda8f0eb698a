"""Sets up hybrid-bci in .venv beside this file, with nothing but Python, and runs it.

python bootstrap.py demo            any bci command, with its arguments
python bootstrap.py test            all the tests; further arguments go to pytest
python bootstrap.py test --quick    those that are not marked slow
python bootstrap.py lint            ruff, mypy and import-linter
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(SCRIPTS / "python")
N_WORKERS = 4
CHECKS = (
    [PYTHON, "-m", "ruff", "check", "."],
    [PYTHON, "-m", "ruff", "format", "--check", "."],
    [PYTHON, "-m", "mypy"],
    [str(SCRIPTS / "lint-imports")],
)


def install(extra: str) -> None:
    """Install the project with an extra, unless that was done for this pyproject.toml in this place."""
    stamp = ENVIRONMENT / f"installed-{extra or 'base'}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. The first time takes a few minutes.", file=sys.stderr)
    try:
        if not any(SCRIPTS.glob("pip*")):
            venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
        command = [PYTHON, "-m", "pip", "install", "--disable-pip-version-check", "-e"]
        subprocess.run([*command, f".[{extra}]" if extra else "."], cwd=ROOT, stdout=sys.stderr, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Setting up failed: {error}\nOn Debian and Ubuntu, the package python3-venv has to be installed.")
    stamp.write_text(wanted)


def pytest_command(arguments: "list[str]") -> "list[str]":
    """The command that runs all the tests, or with --quick among the arguments those that are not marked slow."""
    command = [PYTHON, "-m", "pytest", "--dist", "worksteal"]
    if "--quick" in arguments:  # these seldom wait, and each worker pays for its own imports and fixtures
        command += ["-n", str(min(os.cpu_count() or 1, N_WORKERS)), "-m", "not slow"]
    else:  # even on two cores, since many tests wait in real time
        command += ["-n", str(N_WORKERS)]
    return command + [argument for argument in arguments if argument != "--quick"]


def run(command: "list[str]", folder: "Path | None" = None) -> int:
    """Run a command to its end, and give its exit code."""
    process = subprocess.Popen(command, cwd=folder)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:  # the child got it too, and may have a recording to finish
            continue


def main(arguments: "list[str]") -> int:
    """Install what the task needs, run it, and give its exit code."""
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is what an older Python meets first)
        sys.exit("hybrid-bci needs Python 3.11 or later.")
    task = arguments[0] if arguments else ""
    install(task if task in ("test", "lint") else "")
    if task == "lint":
        exit_codes = [run(check, ROOT) for check in CHECKS]
        return 1 if any(exit_codes) else 0
    if task == "test":
        return run(pytest_command(arguments[1:]), ROOT)
    return run([PYTHON, "-m", "bci", *(arguments or ["--help"])])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
