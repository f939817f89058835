"""Materials: their electrical properties, their names in parameters and in maps, and what can be amiss with them."""

import difflib
import re
from typing import NamedTuple

from irsplan.errors import ParameterError
from irsplan.inputs.itu import FITS, itu_properties

_MAP_WORDS = {  # the values of OpenStreetMap's building:material and Overture's facade_material
    "brick": "bricks brick_block clay masonry",
    "concrete": "reinforced_concrete concrete_block concrete_panels precast_concrete cement cement_block panel",
    "glass": "mirror glass_panels",
    "marble": "stone limestone sandstone granite travertine",
    "metal": "steel aluminium aluminum copper zinc tin iron metal_plates metal_sheet corrugated_iron",
    "wood": "timber timber_framing timber_planks log logs bamboo",
}
LOADING_FREQUENCY_HZ = 3.5e9
"""Sionna RT evaluates every material at this frequency while it loads a scene."""


class Material(NamedTuple):
    """An ITU-R P.2040 material; or, where `itu_type` is empty, one with fixed electrical properties."""

    itu_type: str
    thickness: float = 10.0  # in metres. A slab this thick reflects like a solid block, without a thin wall's ripple
    scattering_coefficient: float = 0.0
    xpd_coefficient: float = 0.0
    relative_permittivity: float = 1.0
    conductivity: float = 0.0  # in S/m
    name: str = ""  # in a scene that is traced as it is

    def properties(self, frequency_hz: float) -> tuple[float, float, float, float]:
        """Return its relative permittivity, conductivity, thickness and scattering coefficient."""
        own = self.relative_permittivity, self.conductivity
        electrical = own if self.itu_type in ("", "vacuum") else itu_properties(self.itu_type, frequency_hz)
        if electrical is None:
            raise ParameterError(f"The scene cannot be traced: {frequency_problem(self.itu_type, frequency_hz)}")
        return *electrical, self.thickness, self.scattering_coefficient


def name_problem(material: str) -> str | None:
    """Say why a scene cannot be made of this material, or return None if it can."""
    usable = _defined_at(LOADING_FREQUENCY_HZ)
    if material in usable:
        return None
    if material in FITS:
        return f"Sionna RT cannot load a scene made of {material}. Choose from {', '.join(usable)}."
    nearest = difflib.get_close_matches(material.lower().removeprefix("itu_"), usable, n=1)
    hint = f"Did you mean {nearest[0]}? " if nearest else ""
    return f"{material!r} is not an ITU-R P.2040 material. {hint}Choose from {', '.join(usable)}."


def frequency_problem(material: str, frequency_hz: float) -> str | None:
    """Say why this material cannot be traced at this frequency, or return None if it can."""
    if problem := name_problem(material):
        return problem
    defined = _defined_at(frequency_hz)
    if material in defined:
        return None
    ranges = " and ".join(f"{low:g} to {high:g} GHz" for low, high, *_ in FITS[material])
    others = [name for name in defined if not name_problem(name)]
    remedy = f"Change radio.frequency_hz, or choose from {', '.join(others)}" if others else "Change radio.frequency_hz"
    return f"{material} is defined for {ranges}, not for {frequency_hz / 1e9:g} GHz. {remedy}."


def _defined_at(frequency_hz: float) -> list[str]:
    return [name for name in FITS if itu_properties(name, frequency_hz)]


def material_named(text: str) -> str | None:
    """Return the material that a map's word stands for, or None if there is none. A list counts by its first."""
    word = re.sub(r"[\s-]+", "_", re.split(r"[;,/]", text.casefold())[0].strip()).removeprefix("itu_")
    material = next((name for name, words in _MAP_WORDS.items() if word in words.split()), word)
    return None if name_problem(material) else material
