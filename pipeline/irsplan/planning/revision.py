"""What changes from one plan to another: the devices that are kept, moved, added and cancelled."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from irsplan.errors import InputError
from irsplan.files import read_json
from irsplan.inputs.tables import plain_name
from irsplan.planning.items import SAME_AZIMUTH_DEG, SAME_HEIGHT_M, SAME_PLACE_M, is_table, numbered, read_items
from irsplan.planning.plan import Plan
from irsplan.planning.summary import counted, money, percent, printable
from irsplan.radio.kinds import KINDS

_M_PER_DEG = 111_195


class Entry(BaseModel):
    """A device, as far as its plan's file describes it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)
    device: str | None = None
    kind: str | None = None
    tiles: int | None = None
    site_id: str | None = None
    site: int | None = None
    height_index: int | None = None
    orientation_index: int | None = None
    latitude: float | None = None
    longitude: float | None = None
    x_m: float | None = None
    y_m: float | None = None
    height_m: float | None = None
    azimuth_deg: float | None = None
    cost: float | None = None

    @property
    def product(self) -> str:
        """Its name. A surface that is bought by the tile goes by its tiles."""
        name = plain_name(self.device or "0 tiles")
        is_tiled = self.tiles and name.partition(" ")[0].isdigit() and name.partition(" ")[2] in ("tile", "tiles")
        return counted(self.tiles or 0, "tile") if is_tiled else name

    @property
    def faces(self) -> bool:
        """Whether its azimuth matters."""
        return all(kind.faces for name, kind in KINDS.items() if name == self.kind)

    @property
    def label(self) -> str:
        """How messages name it."""
        place = (self.latitude, self.longitude) if self.latitude is not None else (self.x_m, self.y_m)
        where = self.site_id or (f"site {self.site}" if place[0] is None else f"{place[0]}, {place[1]}")
        height = "" if self.height_m is None else f", {self.height_m:g} m up"
        facing = "" if self.azimuth_deg is None or not self.faces else f", facing {self.azimuth_deg:.0f}°"
        return printable(f"{self.product} at {where}{height}{facing}")


class Move(BaseModel):
    """A product that both plans take, in another place, at another height or facing another way."""

    old: Entry
    new: Entry
    distance_m: float | None


class Revision(BaseModel):
    """The change from one plan to the next. A change is None unless both plans give that figure."""

    kept: tuple[Entry, ...]
    moved: tuple[Move, ...]
    added: tuple[Entry, ...]
    cancelled: tuple[Entry, ...]
    cost_change: float | None = None
    coverage_change: float | None = None
    currency: str | None = None

    def summary(self) -> str:
        """Return it in words."""
        moves = (f"{each.old.label} → {each.new.label}" for each in self.moved)
        groups = {name: [each.label for each in getattr(self, name)] for name in ("kept", "added", "cancelled")}
        groups = {"kept": groups["kept"], "moved": list(moves)} | groups
        lines = [", ".join(f"{len(labels)} {name}" for name, labels in groups.items()) + "."]
        lines += [f"  {name}: {label}" for name, labels in groups.items() for label in labels]
        if (cost := self.cost_change) is not None:
            lines.append(f"Cost: {'+' * (cost >= 0)}{money(cost, self.currency)}.")
        if (share := self.coverage_change) is not None:
            lines.append(f"Coverage: {'+' if share >= 0 else '-'}{percent(abs(share))} of the target.")
        return "\n".join(lines)


def diff(old: Plan | Path, new: Plan | Path) -> Revision:
    """Compare two plans, or their files in JSON or CSV."""
    from scipy.optimize import linear_sum_assignment

    (before, was), (after, now) = _read(old), _read(new)
    kept = []
    for each in list(after):
        if (twin := next((other for other in before if _is_same(other, each)), None)) is not None:
            before.remove(twin)
            kept.append(after.pop(after.index(each)))
    # Of the rest, equal products pair up so that they travel least.
    apart = [[min(_distance_m(a, b), 1e8) if _is_one_product(a, b) else 1e12 for b in after] for a in before]
    pairs = zip(*linear_sum_assignment(np.reshape(apart, (len(before), len(after)))), strict=True)
    moves = {a: b for a, b in pairs if _is_one_product(before[a], after[b])}
    currencies = {was.get("currency"), now.get("currency")} - {None}
    changes = {
        f"{key}_change": round(now[key] - was[key], 9)
        for key in (["cost"] if len(currencies) < 2 else []) + ["coverage"]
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
    items: Iterable[Any] = plan.surfaces if isinstance(plan, Plan) else read_items(plan)
    entries = []
    for item, place in numbered(items, "The plan" if isinstance(plan, Plan) else str(plan)):
        try:
            entries.append(Entry.model_validate(item))
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{place}: `{first['loc'][0]}` is wrong ({first['msg']}). Correct it.") from error
    figures = dict(plan) if isinstance(plan, Plan) else {} if is_table(plan) else read_json(plan)
    if all(each.cost is not None for each in entries):
        figures.setdefault("cost", sum(each.cost or 0 for each in entries))
    return entries, figures | {"currency": figures.get("currency") and str(figures["currency"])}


def _is_one_product(old: Entry, new: Entry) -> bool:
    return old.product.casefold() == new.product.casefold()


def _is_same(old: Entry, new: Entry) -> bool:
    def differs(key: str, index: str, within: float) -> bool:
        first, second = getattr(old, key), getattr(new, key)
        if first is None and second is None:
            return len({getattr(old, index), getattr(new, index)} - {None}) > 1
        return first is not None and second is not None and abs((first - second + 180) % 360 - 180) > within

    is_turned = old.faces and new.faces and differs("azimuth_deg", "orientation_index", SAME_AZIMUTH_DEG)
    is_raised = differs("height_m", "height_index", SAME_HEIGHT_M)
    return _is_one_product(old, new) and _distance_m(old, new) <= SAME_PLACE_M and not (is_turned or is_raised)


def _distance_m(old: Entry, new: Entry) -> float:
    """Degrees come first, as metres count from each plan's own area. Without either, only the site can be compared."""
    for keys in (("latitude", "longitude"), ("x_m", "y_m")):
        a, b, c, d = (getattr(each, key) for each in (old, new) for key in keys)
        if None not in (a, b, c, d):
            if keys[0] == "x_m":
                return math.hypot(a - c, b - d)
            return _M_PER_DEG * math.hypot(a - c, ((b - d + 180) % 360 - 180) * math.cos(math.radians(a)))
    return 0 if (old.site_id == new.site_id if old.site_id and new.site_id else old.site == new.site) else math.inf
