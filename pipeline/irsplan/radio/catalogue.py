"""A user's table of products and prices."""

import math
import re
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.errors import InputError
from irsplan.inputs.tables import Row, read_rows
from irsplan.inputs.text import locate, text_and_guess
from irsplan.layout.sectors import channel_of
from irsplan.params.layout import DeviceKind
from irsplan.params.plan import Catalogue, Radio, Surface
from irsplan.radio.devices import MOST_DEVICES, Device, panel_size_m
from irsplan.radio.kinds import KINDS

_PRICES = ("cost", "unit_price", "unit_cost", "list_price")
_CODES = {"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW"}
_COMMON_CURRENCIES = ("eur", "usd", "gbp", "sgd", "chf", "cny", "jpy", "inr", "aud", "cad", "sek", "nok", "dkk")
_COLUMNS = {
    "name": ("device", "product", "model"),
    "kind": ("type", "device_type"),
    "price": (*_PRICES, *(f"{word}_{code}" for word in ("price", "cost") for code in _COMMON_CURRENCIES)),
    "currency": (),
    "elements": ("element_count", "n_elements", "num_elements"),
    "tiles": (),
    "loss_db": ("loss",),
    "phase_bits": ("bits",),
    "gain_db": ("gain", "max_gain_db"),
    "power_dbm": ("power", "tx_power_dbm", "max_power_dbm", "output_power_dbm"),
    "antenna_gain_dbi": ("antenna_gain", "gain_dbi"),
    "noise_figure_db": ("noise_figure", "nf_db", "nf"),
    "width_m": ("width",),
    "height_m": ("height",),
    "channel": ("arfcn",),
}
_LIMITS = {
    "price": (0, 1e12),
    "elements": (1, 1e12),
    "tiles": (1, 1e6),
    "loss_db": (0, 100),
    "phase_bits": (1, 16),
    "gain_db": (0, 150),
    "power_dbm": (-100, 150),
    "antenna_gain_dbi": (-30, 60),
    "noise_figure_db": (0, 100),
    "width_m": (0.001, 64),
    "height_m": (0.001, 64),
}
_WHOLE = ("elements", "tiles", "phase_bits")
_SHARED = ("price", "loss_db", "width_m", "height_m")
_PRICE_HEADING = re.compile(
    rf"(?:price|cost) *(?:[(\[] *([a-z]{{3}}|[^\w\s]) *[)\]]|[_ ]({'|'.join(_COMMON_CURRENCIES)})\b)", re.IGNORECASE
)
_MARKED_PRICE = re.compile(r"([A-Z]{3}|[A-Z]{0,2}[^\w\s.,+'-])?\s*(.*?\d)\s*([A-Z]{3}|[^\w\s.,])?")


class Products(NamedTuple):
    """A catalogue as it was read."""

    devices: tuple[Device, ...]
    currency: str | None
    remarks: tuple[str, ...]  # on what the table holds and irsplan does not use


def read_catalogue(root: Path, catalogue: Catalogue, surface: Surface, radio: Radio) -> Products | None:
    """Read `catalogue.file`, if there is one. A surface's empty cells take the values of `surface`."""
    if catalogue.file is None:
        return None
    path = locate(root, catalogue.file)
    rows = read_rows(path, _COLUMNS, required=("name", "kind", "price"), max_rows=MOST_DEVICES)
    if not rows:
        raise InputError(f"{path} lists no device. Add a row with its name, kind and price.")
    currencies = _stated_currencies(path, catalogue)
    devices: dict[str, Device] = {}
    remarks = [f"{path}: the column {heading!r} is not used." for heading in rows[0].unused]
    for row in rows:
        device = _device(_without_currency(row, currencies), surface, radio, remarks)
        if devices.setdefault(device.name.casefold(), device) is not device:
            raise row.error(f"the name {device.name!r} is used twice. Give each device its own.")
    return Products(tuple(devices.values()), _one_currency(currencies), tuple(remarks))


def plain_name(text: str) -> str:
    """Return a device's name in one spelling, whatever an editor did to its spaces and accents."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def _device(row: Row, surface: Surface, radio: Radio, remarks: list[str]) -> Device:
    name, kind = plain_name(row.text("name")), _kind(row)
    if not name:
        raise row.error("the name is empty. Give the device one.")
    own = (*_SHARED, *KINDS[kind].columns)
    given: dict[str, Any] = {key: value for key in own if key in _LIMITS and (value := _number(row, key)) is not None}
    idle = [key for key in _LIMITS if key not in own and row.number(key)]
    if idle := idle + ["channel"] * ("channel" not in own and bool(channel_of(row))):
        remarks.append(f"{row.place}: a device of the kind {kind} has no use for {' or '.join(idle)}.")
    if missing := [key for key in ("price", "gain_db", "power_dbm") if key in own and key not in given]:
        raise row.error(f"{name!r} is of the kind {kind}, and so needs {' and '.join(missing)}. Fill that in.")
    if ("width_m" in given) != ("height_m" in given):
        raise row.error("give both width_m and height_m, or neither.")
    if "noise_figure_db" in own:
        given.setdefault("noise_figure_db", radio.noise_figure_db)
    given = {**KINDS[kind].defaults, **given}
    if "channel" in own:
        given["channel"] = channel_of(row) or None
    if "elements" in own:
        given = _as_panel(row, given, surface, radio.frequency_hz, remarks)
    return Device(name, kind, **given)


def _as_panel(
    row: Row, given: dict[str, Any], surface: Surface, frequency_hz: float, remarks: list[str]
) -> dict[str, Any]:
    """Fill in a surface's elements, tiles, loss and size."""
    per_tile = surface.elements_per_tile
    elements = given.get("elements", given.get("tiles", 1) * per_tile)
    whole_tiles, rest = divmod(elements, per_tile)
    width_m, height_m = (
        panel_size_m(elements, 1, frequency_hz) if rest else panel_size_m(whole_tiles, per_tile, frequency_hz)
    )
    needed_m2 = math.prod(panel_size_m(1, elements, frequency_hz))
    if given.get("width_m", width_m) * given.get("height_m", height_m) < needed_m2 / 2:
        remarks.append(
            f"{row.place}: {elements:,} elements half a wavelength apart take {needed_m2:.2g} m² in this band. "
            "On a panel as small as this one they gain less than the plan counts on."
        )
    usual = {
        "tiles": math.ceil(elements / per_tile),
        "loss_db": surface.loss_db,
        "width_m": width_m,
        "height_m": height_m,
    }
    return usual | given | {"elements": elements}


def _kind(row: Row) -> DeviceKind:
    spelling = re.sub(r"[\W_]", "", row.text("kind").casefold())
    for kind in KINDS.values():
        if spelling in kind.spellings:
            return kind.name
    raise row.error(f"the kind {row.text('kind')!r} is unknown. Choose from {', '.join(KINDS)}.")


def _number(row: Row, column: str) -> float | None:
    unit = column.rpartition("_")[2]
    if unit.startswith("db"):
        row = replace(row, cells={column: re.sub(rf"(?<=\d)\s*{unit}$", "", row.text(column), flags=re.IGNORECASE)})
    value, (low, high) = row.number(column), _LIMITS[column]
    if value is None:
        return None
    if not low <= value <= high or (column in _WHOLE and value % 1):
        what = "a whole number" if column in _WHOLE else "a number"
        blank = "" if column == "price" else ", or leave it empty"
        raise row.error(f"{column} is {row.text(column)!r}. Give {what} from {low:g} to {high:g}{blank}.")
    return int(value) if column in _WHOLE else value


def _stated_currencies(path: Path, catalogue: Catalogue) -> dict[str, str]:
    """Map the currencies that params.yaml and the price's heading name to where each is named."""
    stated = {_code(catalogue.currency): "catalogue.currency"} if catalogue.currency else {}
    if heading := _PRICE_HEADING.search(text_and_guess(path)[0]):
        mark = heading[1] or heading[2]
        if mark.isupper() or mark.lower() in _COMMON_CURRENCIES or _is_sign(mark):
            stated.setdefault(_code(mark), f"the heading in {path}")
    return stated


def _without_currency(row: Row, currencies: dict[str, str]) -> Row:
    """Take the currency off a row's price, and add it to those that are known."""
    marks, price = [row.text("currency")], row.text("price")
    found = _MARKED_PRICE.fullmatch(price)
    if found and all(mark.isalpha() or _is_sign(mark) for mark in found.group(1, 3) if mark):
        marks, price = [*marks, found[1], found[3]], found[2]
    for mark in filter(None, marks):
        currencies.setdefault(_code(mark), row.place)
    return replace(row, cells={**row.cells, "price": price})


def _one_currency(currencies: dict[str, str]) -> str | None:
    """A sign such as $ stands for many currencies, so it agrees with any code but those that have their own sign."""
    signs = [mark for mark in currencies if _is_sign(mark)]
    codes = [mark for mark in currencies if mark not in signs]
    if len(codes) > 1 or len(signs) > 1 or (signs and set(codes) & set(_CODES.values())):
        places = " and ".join(f"{mark} ({place})" for mark, place in currencies.items())
        raise InputError(f"The prices are in more than one currency: {places}. Convert them to one.")
    return next(iter(codes or signs), None)


def _code(mark: str) -> str:
    mark = unicodedata.normalize("NFKC", mark).rstrip(".") or mark
    return _CODES.get(mark, mark.upper() if len(mark) == 3 else mark)


def _is_sign(mark: str) -> bool:
    return unicodedata.category(mark[-1]) == "Sc"
