"""Checks that involve several keys, and are skipped while one of those keys is itself wrong."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from irsplan.params.mistakes import Mistake
from irsplan.params.schema import Params


class Rule(NamedTuple):
    """A check, with the keys or sections that it reads."""

    check: Callable[[Params], Iterable[Mistake]]
    reads: tuple[str, ...]


def apply_rules(rules: Iterable[Rule], params: Params, known: Sequence[Mistake] = ()) -> list[Mistake]:
    """Return the further mistakes that the rules find, in order."""
    found: list[Mistake] = []
    for check, reads in rules:
        if all_sound(reads, [*known, *found]):
            found += check(params)
    return found


def all_sound(keys: Iterable[str], mistakes: Sequence[Mistake]) -> bool:
    """Tell whether no mistake lies in, or around, any of the keys."""
    return not any(
        f"{key}.".startswith(f"{mistake.key}.") or mistake.key.startswith(f"{key}.")
        for key in keys
        for mistake in mistakes
    )
