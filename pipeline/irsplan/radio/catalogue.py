"""A user's table of products and prices."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.errors import InputError
from irsplan.inputs.headings import TableAccount
from irsplan.inputs.quantities import ANY_CURRENCY, currency_of
from irsplan.inputs.tables import Column, Row, name_key, plain_name, read_table
from irsplan.inputs.text import locate
from irsplan.layout.bands import BAND_COLUMNS, Carrier, carriers_of, label_of, occupied
from irsplan.layout.sectors import Sector
from irsplan.params.layout import DeviceKind
from irsplan.params.plan import Catalogue, Radio, Surface
from irsplan.radio.devices import MOST_DEVICES, Device, panel_size_m
from irsplan.radio.kinds import KINDS
from irsplan.words import some

COLUMNS = {
    "name": Column("device product model"),
    "kind": Column("type device_type"),
    "price": Column("unit_price list_price cost unit_cost", (0, 1e12)),
    "yearly_cost": Column("annual_cost running_cost cost_per_year opex", (0, 1e12)),
    "currency": Column(),
    "elements": Column("element_count n_elements num_elements", (1, 1e12), whole=True),
    "phase_bits": Column("bits", (1, 16), whole=True),
    "gain_db": Column("max_gain", (0, 150)),
    "power_dbm": Column("tx_power max_power output_power", (-100, 150)),
    "antenna_gain_dbi": Column("gain_dbi", (-30, 60)),
    "noise_figure_db": Column("nf", (0, 100)),
    "tiles": Column(within=(1, 1e6), whole=True),
    "beams": Column(within=(1, 4096), whole=True),
    "loss_db": Column(within=(0, 100)),
    "isolation_db": Column(within=(0, 200)),
    **dict.fromkeys(("width_m", "height_m"), Column(within=(0.001, 64))),
    **{key: column for key, column in BAND_COLUMNS.items() if key != "technology"},
}
_SHARED = ("price", "yearly_cost", "loss_db", "width_m", "height_m")


class Products(NamedTuple):
    """A catalogue as it was read."""

    devices: tuple[Device, ...]
    currency: str | None
    account: TableAccount


def read_catalogue(
    root: Path, catalogue: Catalogue, surface: Surface, radio: Radio, sectors: Sequence[Sector] = ()
) -> Products | None:
    """Read the devices of `catalogue.file` for this band. A surface's empty cells take the values of `surface`."""
    if catalogue.file is None:
        return None
    path = locate(root, catalogue.file)
    table = read_table(path, COLUMNS, catalogue, needs=[("name", "kind", "price")], max_rows=MOST_DEVICES)
    account, hz = table.account, radio.frequency_hz
    elsewhere = [not one.is_in(hz) for one in carriers_of(table, hz, blame=False)]
    if names := [row.text("name") for row, is_out in zip(table.rows, elsewhere, strict=True) if is_out]:
        account.remarks.append(f"Devices left out, as they are not for {hz / 1e6:,g} MHz: {some(names)}.")
    if not (table := table.without("another band", elsewhere)).rows:
        raise InputError(f"{path} lists no device for {hz / 1e6:,g} MHz. Add a row with its name, kind and price.")
    carriers = carriers_of(table, hz)
    table.refuse_faults()
    currency = table.currency(catalogue.currency, "currency", "price", "yearly_cost")
    table.assume_unit(currency_of(currency or "") or ANY_CURRENCY, "price", "yearly_cost")  # It tells what `4,500` is.
    devices: dict[str, Device] = {}
    for row, carrier in zip(table.rows, carriers, strict=True):
        device = _device(row, surface, radio, _channel(row, carrier, sectors, radio), account)
        if devices.setdefault(device.name.casefold(), device) is not device:
            raise row.error(f"the name {device.name!r} is used twice. Give each device its own.")
    account.show([{key: value or None for key, value in vars(one).items()} for one in devices.values()])
    return Products(tuple(devices.values()), currency, account)


def _channel(row: Row, carrier: Carrier, sectors: Sequence[Sector], radio: Radio) -> str | None:
    """A device on a known carrier has the channel of the sectors whose spectra it overlaps."""
    if not (label := label_of(row)) or carrier.mhz is None:
        return next((one.channel for one in sectors if one.label == label != ""), label) or None
    low, high = occupied(carrier.mhz, radio.bandwidth_hz, carrier.technology)
    for one in sectors:
        mhz = (one.frequency_hz or radio.frequency_hz) / 1e6
        start, end = occupied(mhz, one.bandwidth_hz or radio.bandwidth_hz, one.technology)
        if start < high and low < end:
            return one.channel or None
    return label


def _device(row: Row, surface: Surface, radio: Radio, channel: str | None, account: TableAccount) -> Device:
    name, kind = plain_name(row.text("name")), _kind(row)
    if not name:
        raise row.error("the name is empty. Give the device one.")
    own = (*_SHARED, *KINDS[kind].columns)
    given = {key: value for key in own if (value := COLUMNS[key].read(key, row)) is not None}
    idle = [key for key, column in COLUMNS.items() if column.within and key not in own and row.number(key)]
    if idle := idle + ["channel"] * ("channel" not in own and bool(row.word("channel"))):
        account.remarks.append(f"{row.place}: a device of the kind {kind} has no use for {' or '.join(idle)}.")
    if missing := [key for key in ("price", "gain_db", "power_dbm") if key in own and key not in given]:
        raise row.error(f"{name!r} is of the kind {kind}, and so needs {' and '.join(missing)}. Fill that in.")
    if ("width_m" in given) != ("height_m" in given):
        raise row.error("give both width_m and height_m, or neither.")
    usual: dict[str, Any] = {"noise_figure_db": radio.noise_figure_db} if "noise_figure_db" in own else {}
    usual |= {**KINDS[kind].defaults, **(_panel(given, surface, radio.frequency_hz) if "elements" in own else {})}
    for key in usual.keys() & COLUMNS.keys() - given.keys() - {"tiles", "width_m", "height_m"}:
        account.stood_in(key, usual[key])
    given["channel"] = channel if "channel" in own else None
    return Device(name, kind, **usual | given)


def _panel(given: dict[str, Any], surface: Surface, frequency_hz: float) -> dict[str, Any]:
    """Return a surface's elements, tiles, loss and size, for the cells that are empty."""
    per_tile = surface.elements_per_tile
    elements = given.get("elements", given.get("tiles", 1) * per_tile)
    whole_tiles, rest = divmod(elements, per_tile)
    width_m, height_m = panel_size_m(*((elements, 1) if rest else (whole_tiles, per_tile)), frequency_hz)
    element_m2 = given["width_m"] * given["height_m"] / elements if "width_m" in given else None
    size = {"width_m": width_m, "height_m": height_m, "element_m2": element_m2}
    return {"elements": elements, "tiles": math.ceil(elements / per_tile), "loss_db": surface.loss_db, **size}


def _kind(row: Row) -> DeviceKind:
    spelling = re.sub(r"[\W_]", "", name_key(row.text("kind")))
    for kind in KINDS.values():
        if spelling in kind.spellings:
            return kind.name
    raise row.error(f"the kind {row.text('kind')!r} is unknown. Choose from {', '.join(KINDS)}.")
