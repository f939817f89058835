"""`network.changes`: sectors that are to be tilted, turned, moved, added or switched off."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.errors import InputError
from irsplan.inputs.account import TableAccount
from irsplan.inputs.places import POSITION, located
from irsplan.inputs.tables import Row, name_key, plain_name, read_table
from irsplan.inputs.text import locate
from irsplan.layout import sector_table
from irsplan.layout.sector_table import MAX_SECTORS, REACH_M, antenna_numbers
from irsplan.layout.sectors import Sector, station_of
from irsplan.params.layout import MAX_HEIGHT_M
from irsplan.params.mistakes import did_you_mean
from irsplan.params.schema import Params

_AIM = ("azimuth_deg", "downtilt_deg", "electrical_tilt_deg")
COLUMNS = {
    "id": ("sector_id", "sector", "name"),
    "like": (),
    "removed": (),
    **POSITION,
    **{key: sector_table.COLUMNS[key] for key in ("height_m", "power_dbm", *_AIM)},
}


class Changes(NamedTuple):
    """The network as it is proposed."""

    sectors: list[Sector]
    account: TableAccount
    rows: dict[str, dict[str, Any]]  # by id: the filled cells as understood, with any position as x_m and y_m


def read_changes(root: Path, params: Params, sectors: Sequence[Sector]) -> Changes:
    """Apply the table to the listed sectors. A cell gives the new value, and an empty one changes nothing."""
    table = read_table(locate(root, params.network.changes or ""), COLUMNS, required=["id"], max_rows=2 * MAX_SECTORS)
    if table.rows and sum(name in table.rows[0].cells for name in COLUMNS) == 1:
        raise InputError(f"{table.path} changes nothing. Give it a column downtilt_deg, azimuth_deg or power_dbm.")
    places = located(table, params.area, needed=False)
    places.keep_within(params.area, REACH_M)
    numbers = {
        **dict(zip(("x_m", "y_m"), places.position_m.T, strict=True)),
        "height_m": places.numbers("height_m", 0.1, MAX_HEIGHT_M),
        "power_dbm": places.numbers("power_dbm", -100, 150),
    }
    aims, removed = antenna_numbers(places, _AIM), places.values("removed", _is_removed, False)
    listed, rows = {one.sector_id: one for one in sectors}, dict[str, dict[str, Any]]()
    spellings, proposed = {name_key(name): name for name in listed}, dict(listed)
    for at, row in enumerate(places.rows):
        name, like = (plain_name(row.text(key)) for key in ("id", "like"))
        name, like = (
            one if one in listed else spellings.get(name_key(one.removeprefix("'")), one) for one in (name, like)
        )
        cells: dict[str, Any] = {key: float(each[at]) for key, each in numbers.items() if each[at] == each[at]} | aims[
            at
        ]
        if not name or name in rows or not (name in listed or name.isprintable()):
            places.blame(at, f"the id {name!r} is empty, unprintable or comes twice. Give each sector one row.")
        elif name not in listed and ("x_m" not in cells or (like and like not in listed)):
            unknown = like if "x_m" in cells else name
            hint = did_you_mean(unknown, listed) or " A new one needs a position."
            places.blame(at, f"no sector in the band has the id {unknown!r}.{hint}")
        elif removed[at]:
            proposed.pop(name, None)
        else:
            model = listed.get(like) or replace(station_of(params), channel=sectors[0].channel)
            new = replace(model, sector_id=name, pci="", names=(), place=row.place)
            proposed[name] = _changed(listed.get(name, new), cells, row, is_new=name not in listed and not like)
            if aims[at] and proposed[name].antenna.pattern == "isotropic":
                table.account.remarks.append(f"{row.place}: {name!r} is isotropic, so aiming it changes nothing.")
        rows[name] = cells | ({"like": like} if like else {}) | ({"removed": True} if removed[at] else {})
    places.refuse_faults()
    if not proposed:
        raise InputError(f"{table.path} removes every sector. Keep one.")
    table.account.show({"id": name, **cells} for name, cells in rows.items())
    return Changes(list(proposed.values()), table.account, rows)


def _changed(sector: Sector, cells: dict[str, Any], row: Row, *, is_new: bool) -> Sector:
    aim = {key: cells[key] for key in _AIM if key in cells}
    if is_new and "azimuth_deg" in aim and sector.antenna.pattern == "isotropic":
        aim["pattern"] = "sector"
    return replace(
        sector,
        position=(cells["x_m"], cells["y_m"]) if "x_m" in cells else sector.position,
        antenna=sector.antenna.model_copy(update=aim),
        place=row.place if cells.keys() & {"x_m", "height_m"} else sector.place,
        **{key: cells[key] for key in ("height_m", "power_dbm") if key in cells},
    )


def _is_removed(row: Row) -> bool:
    if (word := name_key(row.word("removed"))) not in ("", "0", "no", "false", "1", "yes", "true", "x"):
        raise row.error(f"removed must be yes or no, but is {row.text('removed')!r}.")
    return word in ("1", "yes", "true", "x")
