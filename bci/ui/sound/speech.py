"""The system's speech engine, speaking into a WAV file. The words reach it as a file, never as a command."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from bci.errors import InputError

_WINDOWS = (
    "$ErrorActionPreference = 'Stop'; Add-Type -AssemblyName System.Speech; "
    "$s = New-Object System.Speech.Synthesis.SpeechSynthesizer; "
    "if ($env:BCI_VOICE) { $s.SelectVoice($env:BCI_VOICE) }; $s.SetOutputToWaveFile($env:BCI_WAV); "
    "$s.Speak([IO.File]::ReadAllText($env:BCI_WORDS)); $s.Dispose()"
)
ADVICE = "Install espeak-ng (on Debian and Ubuntu: sudo apt install espeak-ng), or use sound files instead."


def engine() -> str | None:
    """The program that speaks here."""
    own = {"win32": ["powershell"], "darwin": ["say"]}.get(sys.platform, [])
    return next(filter(None, map(shutil.which, [*own, "espeak-ng", "espeak"])), None)


def _only_words(text: str) -> str:
    """Doubled brackets and control characters would be commands to the engine."""
    return re.sub(r"\[(?=\[)", "[ ", re.sub(r"[\x00-\x08\x0e-\x1f]", " ", text))


def speak(text: str, voice: str | None, folder: Path) -> Path:
    if (program := engine()) is None:
        raise InputError(f"The session has spoken prompts, and there is no speech engine. {ADVICE}")
    words, wav = folder / "words.txt", folder / "speech.wav"
    words.write_text(_only_words(text), "utf-8")
    wav.unlink(missing_ok=True)
    name, chosen = Path(program).stem.lower(), ["-v", voice] if voice else []
    if name == "powershell":
        arguments = ["-NoProfile", "-NonInteractive", "-Command", _WINDOWS]
    elif name == "say":
        arguments = [*chosen, "-f", str(words), "-o", str(wav), "--data-format=LEI16@22050"]
    else:
        arguments = [*chosen, "-b", "1", "-f", str(words), "-w", str(wav)]
    environment = os.environ | {"BCI_VOICE": voice or "", "BCI_WORDS": str(words), "BCI_WAV": str(wav)}
    try:
        done = subprocess.run(
            [program, *arguments], stdin=subprocess.DEVNULL, capture_output=True, env=environment, timeout=60
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"The speech engine '{program}' failed: {error}. {ADVICE}") from None
    if done.returncode or not wav.exists():
        cause = " ".join(done.stderr.decode(errors="replace").split())[:200].rstrip(".")
        raise InputError(f"The speech engine '{name}' did not say '{text[:40]}': {cause}. Check sound.voice.")
    return wav
