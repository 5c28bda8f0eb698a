"""Whether the last commit works once it is installed: from a wheel, from git, read-only, and with a broken Qt.

It makes two environments for the Python that runs it, and pip fetches their dependencies.
"""

import json
import os
import shutil
import stat
import subprocess
import sys
import tarfile
import time
import venv
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.common import Target, run_targets
from tests.support import ROOT

PACKAGES = ("bci/", "decoders/", "drivers/", "paradigms/")
# Root writes whatever a file's mode says, unless it gives up that right.
_BOUND_BY_MODES = ["setpriv", "--inh-caps=-dac_override", "--bounding-set=-dac_override"]
_NOT_INHERITED = ("PYTHON", "NUMBA_", "XDG_", "MPL", "VIRTUAL_ENV")
_CLASSES = ("--classes", "left,right")


class Archives(NamedTuple):
    """The source archive, and the wheel that is built from it."""

    source: Path
    wheel: Path


class Installed:
    """A new environment, whose programs run in an empty folder."""

    def __init__(self, folder: Path, requirement: str) -> None:
        self.environment = folder / "environment"
        self.work = folder / "work"
        self.scripts = self.environment / ("Scripts" if os.name == "nt" else "bin")
        self.work.mkdir(parents=True)
        venv.create(self.environment, with_pip=True, symlinks=os.name != "nt")
        _output(self.scripts / "python", "-m", "pip", "install", "--quiet", requirement)

    def run(
        self, program: str, *arguments: object, prefix: Sequence[str] = (), **variables: str
    ) -> subprocess.CompletedProcess[str]:
        """Run one of the environment's programs, under the command ``prefix`` and with more environment variables."""
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)}
        command = [*prefix, str(self.scripts / program), *map(str, arguments)]
        return subprocess.run(command, cwd=self.work, env=inherited | variables, capture_output=True, text=True)

    def bci(self, *arguments: object, **keywords: Any) -> dict[str, Any]:
        """Run a ``bci`` command, and give its result, which is empty if it failed."""
        started = time.perf_counter()
        done = self.run("bci", *arguments, "--json", **keywords)
        seconds = time.perf_counter() - started
        print(f"bci {' '.join(map(str, arguments))}: exit {done.returncode} after {seconds:.1f} s", flush=True)
        if done.returncode:
            print(done.stderr, end="")
            return {}
        return json.loads(done.stdout)

    def demo(self, title: str, **keywords: Any) -> Target:
        """Run the headless demo, and give its accuracy as a target."""
        accuracy = self.bci("demo", "--headless", **keywords).get("accuracy", 0)
        return Target(f"The simulated demo's accuracy, {title}", accuracy, least=0.7)

    def compiled(self) -> list[Path]:
        """The files of numba's cache inside the environment."""
        return list(self.environment.rglob("*.nb[ic]"))


def _output(*command: object) -> str:
    return subprocess.run([*map(str, command)], check=True, stdout=subprocess.PIPE, text=True).stdout


@cache
def _clone(folder: Path) -> Path:
    _output("git", "clone", "--quiet", ROOT, folder / "clone")
    print("Commit", _output("git", "-C", folder / "clone", "rev-parse", "--short", "HEAD"), end="")
    return folder / "clone"


@cache
def _built(folder: Path) -> Archives:
    _output(sys.executable, "-m", "build", "--outdir", folder / "dist", _clone(folder))
    return Archives(next(folder.glob("dist/*.tar.gz")), next(folder.glob("dist/*.whl")))


@cache
def _from_wheel(folder: Path) -> Installed:
    return Installed(folder / "from wheel", str(_built(folder).wheel))


@cache
def _from_git(folder: Path) -> Installed:
    return Installed(folder / "from git", f"git+{_clone(folder).as_uri()}")


def _differences(title: str, names: set[str]) -> Target:
    """Print the names, of which there should be none."""
    for name in sorted(names):
        print(name)
    return Target(title, len(names), most=0)


def contents(folder: Path) -> list[Target]:
    """Compare the files of the wheel and of the source archive with those that git tracks."""
    tracked = set(_output("git", "-C", _clone(folder), "ls-files").splitlines())
    archives = _built(folder)
    with tarfile.open(archives.source) as source, zipfile.ZipFile(archives.wheel) as built:
        in_source = {member.name.partition("/")[2] for member in source if member.isfile()}
        in_wheel = {name.rpartition(".dist-info/")[2] for name in built.namelist()}
    wanted = {name for name in tracked if name.startswith(PACKAGES)}
    wanted |= {"licenses/LICENSE", "METADATA", "RECORD", "WHEEL", "entry_points.txt", "top_level.txt"}
    return [
        _differences("Files that the wheel lacks, or should not have", in_wheel ^ wanted),
        _differences("Files that the source archive lacks", {name for name in tracked if name[0] != "."} - in_source),
    ]


def wheel(folder: Path) -> list[Target]:
    """Run the demo in an install from the wheel."""
    return [_from_wheel(folder).demo("from a wheel")]


def git(folder: Path) -> list[Target]:
    """Run the demo in an install from a git URL."""
    return [_from_git(folder).demo("from a git URL")]


@contextmanager
def _read_only(*folders: Path) -> Iterator[None]:
    paths = [path for folder in folders for path in (folder, *folder.rglob("*")) if not path.is_symlink()]
    modes = {path: stat.S_IMODE(path.stat().st_mode) for path in paths}
    try:
        for path, mode in modes.items():
            path.chmod(mode & ~0o222)
        yield
    finally:
        for path, mode in modes.items():
            path.chmod(mode)


def _cached_kernels(home: Path) -> set[tuple[Path, int]]:
    """The files of numba's cache in a folder, each with the time at which it was written."""
    return {(path, path.stat().st_mtime_ns) for path in home.rglob("*.nb[ic]")}


def readonly(folder: Path) -> list[Target]:
    """Run the demo in both installs while they are read-only, without the kernels that earlier parts compiled.

    It needs POSIX modes, and as root setpriv.
    """
    prefix = _BOUND_BY_MODES if os.name == "posix" and os.geteuid() == 0 else []
    targets = []
    for title, installed in (("wheel", _from_wheel(folder)), ("git", _from_git(folder))):
        for path in installed.compiled():
            path.unlink()
        home = installed.work.parent / "home"
        locked = installed.work.parent / "locked home"
        home.mkdir()
        locked.mkdir()
        with _read_only(installed.environment, locked):
            for place in (next(installed.environment.rglob("site-packages/decoders/__pycache__")), locked):
                trial = installed.run("python", "-c", "import sys; open(sys.argv[1], 'x')", place / "x", prefix=prefix)
                if "PermissionError" not in trial.stderr:
                    sys.exit(f"'{place}' could not be made read-only. {trial.stderr}")
            targets.append(installed.demo(f"{title}, read-only", prefix=prefix, HOME=str(home)))
            cached = _cached_kernels(home)
            targets.append(Target(f"Files of kernels cached in the home folder, {title}", len(cached), least=1))
            targets.append(installed.demo(f"{title}, read-only, again", prefix=prefix, HOME=str(home)))
            rewritten = _cached_kernels(home) - cached
            targets.append(Target(f"Those written again by the second start, {title}", len(rewritten), most=0))
            targets.append(
                installed.demo(f"{title}, read-only, with a read-only home", prefix=prefix, HOME=str(locked))
            )
    return targets


def _break_qt(installed: Installed) -> None:
    """Delete Qt's core library, as if the system lacked something that it needs."""
    for path in list(next(installed.environment.rglob("site-packages/PySide6")).rglob("*Qt*Core.*")):
        if not path.name.startswith(("libQt6Core", "Qt6Core", "QtCore.framework")):
            continue
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    if "ImportError" not in installed.run("python", "-c", "import PySide6.QtWidgets").stderr:
        sys.exit("Qt still loads.")


def qt(folder: Path) -> list[Target]:
    """Run the headless commands with a broken Qt, where there seems to be a display, and ask for a window."""
    installed = _from_wheel(folder)
    _break_qt(installed)
    failed = set()

    def bci(*arguments: object) -> dict[str, Any]:
        result = installed.bci(*arguments, QT_QPA_PLATFORM="offscreen")
        if not result:
            failed.add(" ".join(map(str, arguments)))
        return result

    demo = bci("demo", "--headless", "--trials", 4)
    recording = demo.get("recording")
    model = demo.get("model")
    bci("info", recording)
    bci("train", recording, *_CLASSES, "-o", "me.model")
    bci("evaluate", recording, *_CLASSES, "--report", "evaluation.html")
    bci("assess", recording, *_CLASSES, "--report", "assessment.html")
    bci("replay", recording, "--model", model, "--verify")
    bci("decode", "--model", model, "--source", "sim", "--speed", 10, "--duration", 30, "--record", "live.xdf")
    bci("monitor", "--source", "sim", "--headless", "--duration", 2)
    bci("init", "motor-imagery", "-o", "s.toml")
    bci("run", "s.toml", "--simulate", "--headless")
    bci("ask", "--simulate", "yes", "--headless", "--seed", 0)
    for analysis in ("erd", "glm"):
        bci("analyze", analysis, recording, *_CLASSES, "--report", f"{analysis}.html")
    for name in ("edf", "fif", "snirf", "bids"):
        bci("export", "live.xdf", "--to", name, "-o", f"as-{name}")
    bci("devices")
    working = {check["name"]: check["ok"] for check in bci("doctor").get("checks", ())}
    windowed = installed.run("bci", "run", "s.toml", "--simulate", QT_QPA_PLATFORM="offscreen")
    print(f"bci run s.toml --simulate: exit {windowed.returncode}\n{windowed.stderr}", end="")
    is_refused = windowed.returncode == 2 and "bci doctor" in windowed.stderr and "Traceback" not in windowed.stderr
    is_told = working.get("window") is False and is_refused
    return [
        _differences("Headless commands that fail without Qt", failed),
        Target("The doctor and a session with windows say that Qt is broken", is_told, least=1),
    ]


if __name__ == "__main__":
    run_targets([contents, wheel, git, readonly, qt])
