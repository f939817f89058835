"""Which of a table's headings gives which of our columns, and in which unit."""

import difflib
import re
from collections.abc import Callable, Collection, Mapping, Sequence

from irsplan.errors import InputError
from irsplan.inputs.account import Source, TableAccount, some
from irsplan.inputs.quantities import MONEY, is_unit, plain_forms, unit_of
from irsplan.params.validation import did_you_mean

_REMARK = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
# What a heading may remark beside a unit without changing what its values mean.
_ASIDES = re.compile(
    r"\b(?:in(?= \S)|agl|above|ground|level|true|north|from|clockwise|optional|required|max|total|dl|tx|mech\w*|centre"
    r"|center|net|gross|list|each|per|unit|(?:ex|incl?|excl?)\.? ?(?:vat|tax)|year|yr|p\.?a\.?)(?!\w)|[,/]",
    re.IGNORECASE,
)


class Headings:
    """Our columns, each with its other spellings and the best first; and the headings that the user chose for some."""

    def __init__(self, columns: Mapping[str, Collection[str]], chosen: Mapping[str, str | None] | None) -> None:
        self.names = columns.keys()
        with_units = [name for name in columns if unit_of(name) not in ("", MONEY)]
        self._ranks = {_simplified(name.rpartition("_")[0]): (name, 0) for name in with_units}
        for name, others in columns.items():
            spellings = others if name in others else (name, *others)
            self._ranks |= {_simplified(spelling): (name, rank) for rank, spelling in enumerate(spellings)}
        self.chosen: dict[str, str | None] = {}
        for name, heading in (chosen or {}).items():
            if (found := self._spelt(name)) is None:
                near = did_you_mean(name, columns) or f" It can have {', '.join(columns)}."
                raise InputError(f"`columns` names {name!r}, which is no column of this table. Ours comes first.{near}")
            self.chosen[found[0]] = heading

    def named_by(self, headings: Sequence[str]) -> set[str]:
        """Return the columns that a row would give, if it were the headings."""
        spelt = {found[0] for heading in headings if (found := self._spelt(heading[:200]))}
        return spelt | {name for name, wanted in self.chosen.items() if wanted and _position(wanted, headings) >= 0}

    def match(self, account: TableAccount, filled: Callable[[int], object]) -> dict[str, int]:
        """Return each column's position, and fill in the account. `filled` gives the values under a heading."""
        path, headings, chosen = account.path, account.headings, dict(self.chosen)
        if self.names >= set(headings):  # irsplan wrote it, so the headings of the user's own tables are not there.
            chosen = {name: wanted for name, wanted in chosen.items() if not wanted or _position(wanted, headings) >= 0}
        at = {name: _position(wanted, headings) for name, wanted in chosen.items() if wanted}
        if lacking := [chosen[name] for name in at if at[name] < 0]:
            raise InputError(f"{path} has no heading {lacking[0]!r}, which `columns` names. It has {some(headings)}.")
        rivals: dict[str, list[tuple[bool, int, int]]] = {}
        for position, heading in enumerate(headings):
            if (found := self._spelt(heading)) and found[0] not in chosen and position not in at.values():
                rivals.setdefault(found[0], []).append((False, found[1], position))
        for name, each in rivals.items():
            ranked = sorted((not filled(one), rank, one) for _, rank, one in each) if len(each) > 1 else each
            best = at[name] = ranked[0][2]
            for other in (one for is_empty, _, one in ranked[1:] if not is_empty and filled(one) != filled(best)):
                both = f"both {headings[best]!r} and {headings[other]!r} could give {name}"
                if _simplified(headings[best]) == _simplified(headings[other]):
                    raise InputError(f"{path}: {both}, and they differ. Rename one, or choose in `columns`.")
                account.remarks.append(f"In {path.name}, {both}. The first does; `columns` can choose.")
        for name, position in at.items():
            unit = _unit_in(chosen.get(name) or "", name) or _unit_in(headings[position], name)
            account.columns[name] = Source(headings[position], unit)
            if unit and not is_unit(unit, unit_of(name)) and filled(position):
                raise InputError(
                    f"{path}: {unit!r}, in the heading {headings[position]!r}, is no unit that irsplan knows "
                    f"for {name}. Convert the column and rename it, or leave it out with `columns: {{{name}: null}}`."
                )
        self._point_out_look_alikes(account)
        return at

    def _point_out_look_alikes(self, account: TableAccount) -> None:
        """An unused heading may be meant for a column that has none."""
        free = {name for name, column in account.columns.items() if column.heading is None} - self.chosen.keys()
        spellings = {spelling: name for spelling, (name, _) in self._ranks.items() if name in free}
        near: dict[str, str] = {}
        for heading in account.unused[:200]:
            words = re.findall(r"[^\W_]{5,}", heading.casefold())
            close = difflib.get_close_matches(_simplified(_REMARK.sub("", heading)), spellings, n=1, cutoff=0.82)
            for spelling in close or [word for word in words if word in spellings]:
                near.setdefault(spellings[spelling], heading)
        if pairs := ", ".join(f"{name}: {heading!r}" for name, heading in near.items()):
            remedy = f"To use them, set `columns: {{{pairs}}}`."
            account.remarks.append(f"Some headings of {account.path.name} look like ours. {remedy}")

    def _spelt(self, heading: str) -> tuple[str, int] | None:
        bare = _REMARK.sub("", heading)
        if found := self._ranks.get(_simplified(heading)) or self._ranks.get(_simplified(bare)):
            return found
        for stem, last in _endings(bare):
            if (found := self._ranks.get(_simplified(stem))) and is_unit(last, unit_of(found[0])):
                return found
        return None


def _endings(heading: str) -> list[tuple[str, str]]:
    """List the ways to part a heading before a last word, as in `height_ft`, `Height in m` or `heightFt`."""
    cuts = list(re.finditer(r"[\s_/,]+(?:in )?|(?<=[a-z])(?=[A-Z€$£°])", heading))[-2:]
    return [(heading[: cut.start()], heading[cut.end() :]) for cut in cuts if heading[cut.end() :]]


def _unit_in(heading: str, name: str) -> str:
    """Whatever a heading remarks counts as its unit, so that none is dropped for being unknown."""
    unit, remark = unit_of(name), _REMARK.search(heading := plain_forms(heading))
    if unit and remark and (said := " ".join(_ASIDES.sub(" ", remark[1]).split())):
        is_name = _simplified(said) in name.split("_") and not is_unit(said, unit)
        return "" if is_name else said
    lasts = [last for _, last in _endings(_REMARK.sub("", heading))]
    return next((last for last in lasts if is_unit(last, unit) and not _ASIDES.fullmatch(last)), "")


def _position(wanted: str, headings: Sequence[str]) -> int:
    """Find the heading that the user named, who may have added its unit in brackets."""
    simple = [_simplified(heading) for heading in headings]
    forms = (wanted, headings), (_simplified(wanted), simple), (_simplified(_REMARK.sub("", wanted)), simple)
    return next((listed.index(form) for form, listed in forms if form and form in listed), -1)


def _simplified(heading: str) -> str:
    return re.sub(r"[\W_]", "", plain_forms(heading).casefold())
