"""The values of options, from their text."""

import argparse
import math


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
