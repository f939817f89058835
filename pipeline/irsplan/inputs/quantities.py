"""The one parser of a number with its unit. Its ValueErrors read on from the name of what was parsed."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

FOOT_M, INCH_M, DIPOLE_DBI = 0.3048, 0.0254, 2.15
MONEY, ANY_CURRENCY = "money", "¤"
BLANKS = frozenset({"", "-", "–", "—", "na", "n/a", "n.a.", "#n/a", "null", "none", "nan", "\\n"})


def _spelt(**spellings: tuple[float, str]) -> dict[str, float]:
    return {word: size for name, (size, others) in spellings.items() for word in (name, *others.split())}


_METRES = "meter meters metre metres mètre mètres metro metros metri м метр метра метров 米 メートル 미터 م"
LENGTHS_M = _spelt(
    m=(1, f"mt mts mtr mtrs {_METRES}"),
    ft=(FOOT_M, "' feet foot ftus us-ft"),
    inch=(INCH_M, "\" '' in inches"),
    yd=(3 * FOOT_M, "yds yard yards"),
    km=(1000, "kilometre kilometer"),
    dm=(0.1, "decimetre decimeter"),
    cm=(0.01, "centimetre centimeter"),
    mm=(0.001, "millimetre millimeter"),
)
_HERTZ = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# By the end of a column's name: the size of each unit, or what turns a value in it into ours.
_UNITS: Mapping[str, Mapping[str, float | Callable[[float], float]]] = {
    "m": LENGTHS_M,
    "deg": _spelt(deg=(1, "° o degree degrees grados"), rad=(180 / math.pi, "radian radians"), gon=(0.9, "")),
    "dbm": {
        "dbm": 1,
        "dbw": lambda dbw: dbw + 30,
        "mw": lambda mw: 10 * math.log10(mw),
        "kw": lambda kw: 10 * math.log10(kw) + 60,
        **dict.fromkeys(("w", "watt", "watts"), lambda watts: 10 * math.log10(watts) + 30),
    },
    "dbi": {"dbi": 1, "db": 1, "dbd": lambda dbd: dbd + DIPOLE_DBI},
    "db": {"db": 1},
    "mhz": {unit: size / 1e6 for unit, size in _HERTZ.items()},
}
_SCALES = _spelt(k=(1e3, "t tsd thousand thousands 000 '000 000s 1000"), m=(1e6, "mio mn million millions"))
_CODES = {"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "euro": "EUR", "euros": "EUR"}
_CURRENCY = r"eur(?:os?)?|usd|gbp|sgd|chf|cny|jpy|inr|aud|cad|sek|nok|dkk|pln|(?-i:[A-Z]{0,2})\$|[^\w\s']"
_PLAIN = re.compile(r"-?[0-9]{1,15}(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?")  # one that can be read in no other way
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{2}})*({0}\d{{3}})+({1}\d+)?"
_PARTS = re.compile(r"([^\d.,+-]*?)\s*([-+]?[.,]?\d(?:[\d.,]*\d)?\.?(?:[eE][-+]?\d+)?)(?:[.,]-)?\s*(\D*)")
_TWO_UNITS = re.compile(r"""(\d+)\s*([^\W\d]+|')\.?[\s-]*(\d+(?:\.\d+)?)\s*([^\W\d]+|"|'')?\.?""")
_COMMA_PAIR = re.compile(r"([-+]?\d+),(\d+)")
_FRACTION = re.compile(r"(?<![\d/])(?:1/2|[13]/4)(?![\d/])|\d [1-7]/[38](?![\d/])")
_DAY, _MONTH = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:0?[1-9]|1[0-2])"
_MONTH_NAME = r"(?:jan|fe[bv]|fév|m[aä]r|mrz|a[pvb]r|ma[yi]|ju[nil]|aug|ago|aoû|se[pt]|o[ck]t|nov|d[eéi][cz])\w*\.?"
_DATE = re.compile(
    rf"(?:{_DAY}[./-]{_MONTH}|{_MONTH}[./-]{_DAY})[./-](?:\d\d|(?:19|20)\d\d)(?: [\d:]+:\d\d)?"
    rf"|(?:19|20)\d\d[./-]{_MONTH}[./-]{_DAY}(?:[ T][\d:]+)?"
    rf"|\d\d?[-. /]+{_MONTH_NAME}(?:[-. /]+\d+)?|{_MONTH_NAME}[-. /]+\d+",
    re.IGNORECASE,
)
_SIGNS = {ord(sign): plain for sign, plain in zip("−–′’″”º", "--''\"\"°", strict=True)}
_PLAIN_FORMS = _SIGNS | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # from full width


class Style(NamedTuple):
    """How a file writes its numbers."""

    marks: str = ""  # the decimal marks that its other numbers prove: none, one or both
    delimiter: str = ","


_USUAL = Style()


def unit_of(column: str) -> str:
    """Return the unit that a column's name ends in, or `money`, or nothing."""
    end = column.rpartition("_")[2]
    return MONEY if end in ("price", "cost") else end * (end in _UNITS)


def plain_forms(text: str) -> str:
    """Return a text with plain digits, signs and quotes."""
    return text.translate(_PLAIN_FORMS)


def is_unit(text: str, unit: str) -> bool:
    """Tell whether a value in `text` can be turned into one in `unit`."""
    return _money(text) is not None if unit == MONEY else text.casefold().rstrip(".") in _UNITS.get(unit, ())


def is_measure(text: str) -> bool:
    """Tell whether it is a unit of any kind but money."""
    return any(is_unit(text, unit) for unit in _UNITS)


def convert(value: float, stated: str, unit: str) -> float:
    """Turn a value in the stated unit, if there is one, into `unit`."""
    if not stated:
        return value
    if not is_unit(stated, unit):
        known = {"m": "m, ft, in or cm", MONEY: "EUR or k€"}.get(unit) or ", ".join(list(_UNITS.get(unit, ()))[:5])
        raise ValueError(f"is in {stated!r}, which is no unit that irsplan knows for it. Give it in {known}.")
    size = (_money(stated) or (1, ""))[0] if unit == MONEY else _UNITS[unit][stated.casefold().rstrip(".")]
    if callable(size) and value <= 0 and not stated.casefold().startswith("db"):
        raise ValueError(f"must be above 0 {stated}, but is {value:g}.")
    return value if size == 1 else float(f"{size(value) if callable(size) else value * size:.12g}")


def currency_of(text: str) -> str:
    """Return the code or the sign of the currency in a price or a unit, if it has one."""
    return (_money(re.sub(r"[-+'’]?\d[\d.,'’\s-]*s?(?![a-z])|\d[\d.,]*", " ", text).strip()) or (1, ""))[1]


def currency_named(text: str) -> str:
    """Return the same of a currency's name. One with a scale, such as `k€`, is a currency of its own."""
    scale, currency = _money(text.upper() if len(text) == 3 else text) or (0, "")
    return currency if scale == 1 and currency else text


def quantity(text: str, unit: str = "", stated: str = "", style: Style = _USUAL) -> float | None:
    """Return a number in `unit`, or None for a blank. `stated` is the unit of one that has none beside it."""
    if _PLAIN.fullmatch(text):
        return convert(float(text), stated, unit)
    plain = plain_forms(text).strip().removeprefix("'")
    if plain.lower() in BLANKS:
        return None
    _refuse_date(plain)
    if unit == "m" and (both_m := _in_two_units_m(plain)) is not None:
        return both_m
    parts = _PARTS.fullmatch(re.sub(r"(?<=\d)[\s'](?=\d{3}(?!\d))", "", plain))
    before, digits, after = parts.groups() if parts else ("", "", "")
    own = f"{after} {before}".strip()
    is_sound = (not before or (unit == MONEY and is_unit(own, unit))) and (not own or (unit and "-" not in own))
    readings = _readings(digits)
    if not is_sound or not readings or not math.isfinite(readings[0]):
        raise ValueError(f"must be a plain number, but is {text!r}.")
    if len(readings) > 1:
        mark, (scale, currency) = "." if "." in digits else ",", _money(own or stated) or (1, "")
        is_cash = unit == MONEY and scale == 1 and bool(currency)  # which has no three decimals
        is_sure = currency != ANY_CURRENCY or (mark == "," and style.delimiter != ";")
        if is_cash and is_sure and mark not in style.marks:
            return convert(readings[1], own or stated, unit)
        usual = "." if style.delimiter == "," and "." in style.marks else style.marks
        if is_cash or mark != (usual or ("," if style.delimiter == ";" else ".")):
            raise ValueError(f"{text!r} could hold thousands or decimals. Write it like 1200 or like 1.2.")
    return convert(readings[0], own or stated, unit)


def ungrouped(text: str) -> str:
    """Return a whole number without the marks between its thousands, and any other text as it is."""
    return re.sub(r"\D", "", text) if re.fullmatch(r"[1-9]\d{0,2}(?:[\s.,'’]\d{3})+", text) else text


def listed(text: str, unit: str = "", stated: str = "", style: Style = _USUAL) -> tuple[float, ...]:
    """Return the distinct numbers in a text that lists some, such as `10 15`, `10;15 ft` or `[10, 15]`."""
    if (plain := plain_forms(text).strip("[] ")).lower() in BLANKS:
        return ()
    _refuse_date(plain)
    if _FRACTION.search(plain):
        raise ValueError(f"{plain!r} could be a fraction or a list. Write it like 7.5, or like 7 12.")
    if last := re.search(r"(?<=\d)\s*([^\d\s.,;|/)]+)\.?$", plain):  # The last unit serves all that have none.
        stated, plain = last[1], plain[: last.start()]
    is_one = plain_forms(text).endswith(('"', "''", "in")) and _in_two_units_m(plain_forms(text))
    parts = [text] if is_one else re.split(r",\s+|[;|/\s]+", re.sub(r"(?<=\d)\s+(?=[^\W\d]|°)", "", plain))
    if len(parts) == 1 and "," in plain and _is_list(plain, style, in_brackets=text.startswith("[")):
        parts = plain.split(",")
    return tuple(dict.fromkeys(one for part in parts if (one := quantity(part, unit, stated, style)) is not None))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks of those numbers that can be read in only one way."""
    found: set[str] = set()
    for cell in cells:
        number = re.fullmatch(r"[^\d.,]?(\d+([.,])\d+)[^\d.,]{0,4}", cell) if "," in cell or "." not in found else None
        if number and number[2] not in found and len(_readings(number[1])) == 1:
            found.add(number[2])
    return found


def _in_two_units_m(text: str) -> float | None:
    """Read feet and inches, or metres and centimetres. The smaller unit may go unsaid, as in `7'4` or `12m50`."""
    if not (parts := _TWO_UNITS.fullmatch(text.casefold())):
        return None
    large = LENGTHS_M.get(parts[2])
    small = INCH_M if large == FOOT_M else 0.01 if large == 1 and (parts[4] or len(parts[3]) == 2) else None
    is_sound = LENGTHS_M.get(parts[4]) == small if parts[4] else "-" not in text  # which may be a range
    if not (large and small and is_sound and float(parts[3]) * small < large):
        return None
    return int(parts[1]) * large + float(parts[3]) * small


def _is_list(text: str, style: Style, *, in_brackets: bool) -> bool:
    """Tell whether commas part a list. A lone one is trusted only where the file and the digits agree."""
    pair, marks = _COMMA_PAIR.fullmatch(text), style.marks or {";": ",", ",": "."}.get(style.delimiter, "")
    if pair is None:
        return not re.fullmatch(_GROUPED.format(r"\.", ","), text)
    whole, digits = int(pair[1]), pair[2]
    looks_decimal = digits[0] == "0" or (len(digits) == 1 and (digits == "5" or int(digits) <= whole))
    if looks_decimal and "." not in marks:
        return False
    if in_brackets or (style.delimiter == "," and "," not in marks and not (looks_decimal or digits in ("25", "75"))):
        return True
    raise ValueError(f"{text!r} could be one number or a list. Write {pair[1]}.{digits}, or {pair[1]} {digits}.")


def _refuse_date(text: str) -> None:
    if _DATE.fullmatch(text):
        raise ValueError(
            f"is {text!r}: a spreadsheet may have made a date of it. Format the column as text and type it again, "
            "with spaces between the numbers of a list."
        )


def _readings(text: str) -> list[float]:
    """List the numbers that a text could mean, with a lone point or comma as the decimal mark first."""
    forms = [text.replace(",", ".")]
    for group, mark in (",.", ".,"):
        if re.fullmatch(_GROUPED.format(re.escape(group), re.escape(mark)), text):
            forms.append(text.replace(group, "").replace(mark, "."))
    return [float(form) for form in forms if _NUMBER.fullmatch(form)]


@lru_cache
def _money(text: str) -> tuple[float, str] | None:
    """Return the scale and the currency of a unit such as `k€` or `EUR '000`."""
    if re.fullmatch("[A-Z]{3}", text) and text.casefold() not in _SCALES:
        return 1, text
    scale = "|".join(sorted(_SCALES, key=len, reverse=True))
    found = re.fullmatch(rf"(?:({scale})\.?\s*(?:of )?)??({_CURRENCY})?\s*({scale})?\.?", text, re.IGNORECASE)
    mark = unicodedata.normalize("NFKC", (found and found[2]) or "")
    if not found or (mark and not mark.isalpha() and unicodedata.category(mark[-1]) != "Sc"):
        return None
    size = _SCALES.get((found[1] or found[3] or "").casefold(), 1)
    return size, _CODES.get(mark.casefold(), mark.upper())
