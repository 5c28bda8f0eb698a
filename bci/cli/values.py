"""The values of options, from their text."""

import argparse
import glob
import math
import os
from typing import Any


def number(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"'{text}' is not a number")
    return value


def window(text: str) -> tuple[float, float]:
    start, colon, end = text.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"'{text}' is not START:END, such as 0.5:3.5")
    return number(start), number(end)


def factors(text: str) -> dict[float, float]:
    items = [item.partition("=") for item in text.split(",")]
    if not all(equals for _, equals, _ in items):
        raise argparse.ArgumentTypeError(f"'{text}' is not NM=FACTOR,..., such as 690=6.2,830=5.5")
    return {number(nm): number(factor) for nm, _, factor in items}


class Files(argparse.Action):
    """Expands ``*`` and ``?``, which Windows' shells leave to the program. What matches nothing stays as it is."""

    def __call__(self, parser: argparse.ArgumentParser, options: argparse.Namespace, names: Any, _: Any = None) -> None:
        files = []
        for name in names:
            pattern = name.replace("[", "[[]")  # a bracket is more likely a part of a folder's name
            files += [name] if os.path.lexists(name) else sorted(glob.glob(pattern)) or [name]  # noqa: PTH207
        setattr(options, self.dest, files)
