"""Counts, shares, lists and users' own text, as every message and page writes them."""

import re
from collections.abc import Collection, Sequence
from itertools import islice

COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def counted(count: int, noun: str) -> str:
    """Write `1 square` or `2 squares`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    """Write a share so that only all is 100 %."""
    return f"{min(share, 0.999) if share < 1 else 1:.1%}".replace(".0%", "%").replace("%", " %")


def joined(words: Sequence[str]) -> str:
    """Write `a, b and c`."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def listed(names: Collection[str], most: int = 20) -> str:
    """Join names, cutting a long list short."""
    hidden = len(names) - most
    return ", ".join(islice(names, most)) + f" and {hidden:,} more" * (hidden > 0)


def some(names: Collection[str]) -> str:
    """Do the same with each in quotes."""
    return listed([repr(str(name)) for name in names])


def one_line(text: str) -> str:
    """Put spaces for line breaks and for the control codes that a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() or letter == "\N{NO-BREAK SPACE}" else " " for letter in text)


def plain(text: str) -> str:
    """Replace the codes with which a user's text could command a terminal."""
    return _CONTROL_CODES.sub("\ufffd", text)
