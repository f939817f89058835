"""What changes from one plan to another: the devices that are kept, moved, added and cancelled."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from irsplan.files import read_json
from irsplan.planning import items
from irsplan.planning.items import DEGREES, METRES, SAME_PLACE_M, Entry
from irsplan.planning.plan import Plan
from irsplan.planning.summary import money
from irsplan.words import percent

_M_PER_DEG = 111_195


class Move(BaseModel):
    """A product that both plans take, in another place, at another height or facing another way."""

    old: Entry
    new: Entry
    distance_m: float | None

    @property
    def label(self) -> str:
        """How messages name it."""
        return f"{self.old.label} → {self.new.label}"


class Revision(BaseModel):
    """The change from one plan to the next. A change is None unless both plans give that figure."""

    kept: tuple[Entry, ...]
    moved: tuple[Move, ...]
    added: tuple[Entry, ...]
    cancelled: tuple[Entry, ...]
    cost_change: float | None = None
    coverage_change: float | None = None
    years_change: float | None = None  # of running costs
    currency: str | None = None

    def summary(self) -> str:
        """Return it in words."""
        groups = {name: getattr(self, name) for name in ("kept", "moved", "added", "cancelled")}
        lines = [", ".join(f"{len(group)} {name}" for name, group in groups.items()) + "."]
        lines += [f"  {name}: {each.label}" for name, group in groups.items() for each in group]
        if (cost := self.cost_change) is not None:
            years = f", with {self.years_change:+g} years of running costs" if self.years_change else ""
            lines.append(f"Cost: {'+' * (cost >= 0)}{money(cost, self.currency)}{years}.")
        if (share := self.coverage_change) is not None:
            lines.append(f"Coverage: {'+' if share >= 0 else '-'}{percent(abs(share))} of the target.")
        return "\n".join(lines)


def diff(old: Plan | Path, new: Plan | Path) -> Revision:
    """Compare two plans, or their files in JSON or CSV."""
    from scipy.optimize import linear_sum_assignment

    (before, was), (after, now) = _read(old), _read(new)
    is_editable = any(isinstance(plan, Path) and items.is_table(plan) for plan in (old, new))
    # Metres count from each plan's own area. If they differ for every device that stayed, it was the area that moved.
    shifts_m = [_apart_m(a, b, METRES) for a in before for b in after if _apart_m(a, b, DEGREES) <= SAME_PLACE_M]
    kept, shares_area = [], len(shifts_m) < 2 or min(shifts_m) <= SAME_PLACE_M

    def travel_m(a: Entry, b: Entry) -> float:
        """A table names a place three times, and an edit may change only one."""
        if (distance_m := _distance_m(a, b)) > SAME_PLACE_M or not is_editable:
            return distance_m
        if shares_area and SAME_PLACE_M < (edit_m := _apart_m(a, b, METRES)) < math.inf:
            return edit_m
        ids = {each.site_id for each in (a, b) if each.site_id and not each.site_id.startswith("new-")}
        return math.inf if len(ids) > 1 else distance_m

    for each in list(after):
        twins = (other for other in before if _is_alike(other, each) and travel_m(other, each) <= SAME_PLACE_M)
        if (twin := next(twins, None)) is not None:
            before.remove(twin)
            kept.append(after.pop(after.index(each)))
    # Of the rest, equal products pair up so that they travel least.
    apart = [[min(travel_m(a, b), 1e8) if _is_one_product(a, b) else 1e12 for b in after] for a in before]
    pairs = zip(*linear_sum_assignment(np.reshape(apart, (len(before), len(after)))), strict=True)
    moves = {a: b for a, b in pairs if _is_one_product(before[a], after[b])}
    currencies = {str(figures["currency"]) for figures in (was, now) if figures.get("currency")}
    is_stale = is_editable and any(  # The product was edited, and its cost was not.
        a.cost == b.cost and _distance_m(a, b) <= SAME_PLACE_M and not _is_one_product(a, b)
        for a in before
        for b in after
    )
    changes = {
        f"{key}_change": round(now[key] - was[key], 9)
        for key in (["cost"] if len(currencies) < 2 and not is_stale else []) + ["coverage", "years"]
        if all(isinstance(figures.get(key), int | float) for figures in (was, now))
    }
    return Revision(
        kept=tuple(kept),
        moved=tuple(
            Move(old=before[a], new=after[b], distance_m=round(apart[a][b], 1) if apart[a][b] < 1e8 else None)
            for a, b in moves.items()
        ),
        added=tuple(each for b, each in enumerate(after) if b not in moves.values()),
        cancelled=tuple(each for a, each in enumerate(before) if a not in moves),
        currency=next(iter(currencies)) if len(currencies) == 1 else None,
        **changes,
    )


def _read(plan: Plan | Path) -> tuple[list[Entry], dict[str, Any]]:
    """Return a plan's devices and its figures."""
    if isinstance(plan, Plan):
        return items.entries(plan.surfaces, "The plan"), dict(plan)
    entries, figures = items.read_items(plan), {} if items.is_table(plan) else read_json(plan)
    if all(each.cost is not None for each in entries):
        figures.setdefault("cost", sum(each.cost or 0 for each in entries))
    return entries, figures


def _is_one_product(old: Entry, new: Entry) -> bool:
    return old.product.casefold() == new.product.casefold()


def _is_alike(old: Entry, new: Entry) -> bool:
    """Tell whether two are one product at one height and azimuth."""

    def differs(key: str, index: str, within: float) -> bool:
        if getattr(old, key) is None and getattr(new, key) is None:
            return len({getattr(old, index), getattr(new, index)} - {None}) > 1
        return items.apart(getattr(old, key), getattr(new, key)) > within

    is_turned = old.faces and new.faces and differs("azimuth_deg", "orientation_index", items.SAME_AZIMUTH_DEG)
    is_raised = differs("height_m", "height_index", items.SAME_HEIGHT_M)
    return _is_one_product(old, new) and not (is_turned or is_raised)


def _apart_m(old: Entry, new: Entry, keys: tuple[str, str]) -> float:
    """Return the distance by one pair of columns; infinite if either lacks it."""
    a, b, c, d = (getattr(each, key) for each in (old, new) for key in keys)
    if None in (a, b, c, d):
        return math.inf
    if keys == METRES:
        return math.hypot(a - c, b - d)
    return _M_PER_DEG * math.hypot(a - c, ((b - d + 180) % 360 - 180) * math.cos(math.radians(a)))


def _distance_m(old: Entry, new: Entry) -> float:
    """Degrees come first, as metres count from each plan's own area. Without either, only the site can be compared."""
    if known := [each for keys in (DEGREES, METRES) if (each := _apart_m(old, new, keys)) < math.inf]:
        return known[0]
    first, second = (old.site_id, new.site_id) if old.site_id and new.site_id else (old.site, new.site)
    return 0 if first is not None and first == second else math.inf
