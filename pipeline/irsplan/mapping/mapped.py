"""An area as it was mapped: today, and with any proposed network or devices. Pictures and files are made of this."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from irsplan.mapping.holes import Hole
from irsplan.mapping.layers import Change, Layers
from irsplan.radio.devices import PlacedDevice

if TYPE_CHECKING:
    from irsplan.model.model import Model


@dataclass(frozen=True, eq=False)
class Mapped:
    """Each part is worked out when it is first asked for."""

    model: "Model"  # as proposed
    devices: Sequence[PlacedDevice] = ()

    @cached_property
    def today(self) -> Layers:
        """With the network as it is listed, and no device."""
        return self.model.today.map.layers()

    @cached_property
    def layers(self) -> Layers:
        """With the proposed network and the devices."""
        return self.model.map.layers(self.devices)

    @cached_property
    def holes_today(self) -> list[Hole]:
        """Worst first."""
        return self.model.map.holes(self.today) if self.proposal else self.holes

    @cached_property
    def holes(self) -> list[Hole]:
        """Those of `layers`, worst first."""
        return self.model.map.holes(self.layers)

    @cached_property
    def change(self) -> Change:
        """`layers` less `today`."""
        return self.layers.since(self.today)

    @property
    def proposal(self) -> str:
        """What differs from today, in words; empty if nothing does."""
        differs = {
            "the changes": self.model.inputs.sectors != self.model.today.inputs.sectors,
            "the plan": self.devices,
        }
        return " and ".join(words for words, holds in differs.items() if holds)

    @property
    def credit(self) -> str:
        """Whose buildings the pictures show."""
        return self.model.params.credit
