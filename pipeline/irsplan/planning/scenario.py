"""One question to answer: gain tables, a link budget, devices, costs and a goal."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.layout import fit
from irsplan.layout.rules import MAX_CHOICES
from irsplan.planning.model.general import Floats, GeneralProblem, required_weight, whole_weights
from irsplan.planning.model.options import Needs, Options, build_options
from irsplan.planning.problem import Problem
from irsplan.radio.devices import MOST_DEVICES, Device, Installed, tiled_surface
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import Emission, emission, kind_of
from irsplan.radio.link_budget import LinkBudget, linear
from irsplan.radio.service import Service, service

Devices = tuple[Installed, ...]


class Hints(NamedTuple):
    """What earlier solves know."""

    plans: tuple[Devices, ...] = ()  # for the same tables; they need not suit this problem
    cost_bound: float = 0.0  # proved for this problem's target


class Outcome(NamedTuple):
    """A method's devices, and what it proved."""

    installed: Devices
    cost_bound: float | None = None  # no plan costs less that covers the target or, if this misses it, as much as this
    most_weight: int | None = None  # no plan (within the budget) covers more


@dataclass(frozen=True)
class Scenario:
    """The defaults are the paper's.

    `site_terms` gives sites, by id, their own cost, tile limit and perhaps kinds of device; None keeps the default.
    A `catalogue` replaces the surfaces of 1 to `max_tiles` tiles. With drawn `cities`, the cells of `gains` are
    those of each city in turn, so that coverage is the mean over the cities.
    """

    gains: Gains
    link: LinkBudget = field(default_factory=LinkBudget)
    coverage: float = 1.0
    budget: float | None = None  # replaces the coverage target
    site_cost: float = 5
    tile_cost: float = 1
    max_tiles: int = 25
    site_terms: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    unturned_orientation: int = 0  # the index of θ = 0, for the fixed-state baseline
    catalogue: tuple[Device, ...] | None = None
    currency: str | None = None
    frequency_hz: float = 2.8e9  # for the size of a tile
    cities: tuple[Gains, ...] = ()

    @cached_property
    def weight(self) -> Floats:
        """[cell], as whole numbers; all 1 if the cells weigh the same."""
        if not self.gains.cell_weight.any():
            raise InputError("Every cell has a weight of 0, so there is nothing to cover. Give some a weight.")
        return whole_weights(self.gains.cell_weight)

    @property
    def weighted(self) -> bool:
        """Whether the cells' weights differ."""
        return bool((self.weight != 1).any())

    @property
    def total_weight(self) -> int:
        """The weight of all cells."""
        return int(self.weight.sum())

    @property
    def required(self) -> int:
        """The weight to cover; 0 with a budget."""
        return required_weight(self.coverage, self.total_weight) if self.budget is None else 0

    @cached_property
    def mount_cost(self) -> Floats:
        """[site]."""
        return np.array([self.site_cost if cost is None else cost for cost in self._terms(0)], np.float64)

    @cached_property
    def tile_limit(self) -> Floats:
        """[site], infinite where a catalogue's surfaces may have any size."""
        usual = self.max_tiles if self.catalogue is None else math.inf
        return np.array([usual if tiles is None else tiles for tiles in self._terms(1)], np.float64)

    @cached_property
    def devices(self) -> tuple[Device, ...]:
        """What can be bought."""
        count = len(self.catalogue) if self.catalogue is not None else int(self.tile_limit.max(initial=self.max_tiles))
        _refuse_too_many_choices(self.gains.feed.size, count, self.catalogue)
        if self.catalogue is not None:
            return self.catalogue
        tile = self.link.elements_per_tile, self.link.loss_db, self.tile_cost, self.frequency_hz
        return tuple(tiled_surface(tiles, *tile) for tiles in range(1, count + 1))

    @cached_property
    def permitted(self) -> NDArray[np.bool_]:
        """[device, site]: whether the site takes that kind, and that many tiles."""
        kinds = self._terms(2)
        takes = [[own is None or device.kind in own for own in kinds] for device in self.devices]
        return np.array(takes, np.bool_) & np.array([device.tiles <= self.tile_limit for device in self.devices])

    @cached_property
    def fits(self) -> NDArray[np.bool_]:
        """[device, site, height, orientation]: whether it stays clear of walls, roofs and the ground."""
        size_m = np.array([(device.width_m, device.height_m) for device in self.devices], np.float64)
        return np.moveaxis(fit.fits(self.gains.site_room_m, *size_m.T), -1, 0)

    @cached_property
    def allowed(self) -> NDArray[np.bool_]:
        """[device, site, height, orientation]: whether it may be built."""
        binds = self.gains.site_fit_binds
        return self.gains.exists & self.permitted[:, :, None, None] & (self.fits | ~binds[:, None, None])

    @cached_property
    def options(self) -> Options:
        """Everything that can be built."""
        return build_options(self.cities or [self.gains], self.link, self.devices, self.allowed, self.mount_cost)

    @cached_property
    def before(self) -> Service:
        """What the cells get without devices."""
        return self.service(())

    def heard_mw(self, device: Device) -> Floats:
        """Return [sector, site, height, orientation]: what it hears, up to a factor if the tables lack the feeds."""
        power_mw = [linear(each.power_dbm) for each in self.link.transmitters(self.gains)]
        return np.reshape(power_mw, (-1, 1, 1, 1)) * kind_of(device).heard(self.gains)

    def cost(self, installed: Iterable[Installed]) -> float:
        """Return the price of the devices and their mounts, without the dust of binary fractions."""
        return float(f"{math.fsum(self.mount_cost[each.site] + each.device.price for each in installed):.15g}")

    def emissions(self, each: Installed) -> list[Emission]:
        """Return what a device sends in each city."""
        return [emission(city, self.link, each.device, each.donor, each[:3]) for city in self.cities or [self.gains]]

    def service(self, installed: Sequence[Installed], emissions: Sequence[list[Emission]] | None = None) -> Service:
        """Return what the cells get in the full model. `emissions` are the devices', if they are known already."""
        sends = [*map(self.emissions, installed)] if emissions is None else emissions
        first, *others = (
            service(city, self.link, installed, [each[number] for each in sends])
            for number, city in enumerate(self.cities or [self.gains])
        )
        arrays = [name for name, values in vars(first).items() if others and isinstance(values, np.ndarray)]
        joined: dict[str, Any] = {name: np.hstack([getattr(e, name) for e in (first, *others)]) for name in arrays}
        return replace(first, **joined)

    def covered_weight(self, installed: Sequence[Installed]) -> int:
        """Return the weight that these devices bring to the goal, in the full model."""
        return int(self.weight[self.service(installed).covered].sum())

    def relaxed(self, options: Options) -> GeneralProblem:
        """Return the linear relaxation over these options, which are this scenario's or some of them."""
        needs = options.needs(self.before)
        lack_mw, by_sinr = needs.lack_mw, needs.clean_mw > needs.power_mw
        free, hopeless = (lack_mw <= 0).any(axis=0), options.most_mw[1] < lack_mw
        cells = np.flatnonzero(~free & ~hopeless.all(axis=0) & (self.weight > 0))
        # Each server keeps only its harder need: the smaller of two shares would not be a relaxation for sums.
        harder = Needs(np.where(hopeless, np.inf, lack_mw * ~by_sinr), np.where(by_sinr, lack_mw, 0))
        return GeneralProblem(
            profile=options.profile(harder, cells),
            scale=options.scale,
            cost=options.cost,
            group=options.group,
            weight=self.weight[cells],
            granted=int(self.weight[free].sum()),
            required=self.required,
            budget=self.budget,
        )

    @cached_property
    def problem(self) -> Problem:
        """The same in the paper's terms, for a user's own method."""
        if self.catalogue is not None:
            raise InputError(
                "A method of your own chooses numbers of tiles, and cannot choose from a catalogue. "
                "Remove catalogue.file, or use a built-in method."
            )
        gains, options, direct_mw = self.gains, self.options, self.before.direct_mw
        need_mw = options.needs(self.before).lack_mw + direct_mw
        need_mw = np.maximum(need_mw, self.link.threshold_mw)
        direct = (direct_mw / need_mw).max(axis=0)
        # A donor that is not the nearest to its need has further to go.
        per_mw = np.divide(1 - direct, need_mw - direct_mw, out=1 / need_mw, where=direct < 1)
        feed_mw = self.heard_mw(self.devices[0])
        tile_mw = feed_mw.max(axis=0) * self.link.elements_per_tile**2.0 / linear(self.link.loss_db)
        onward = gains.onward * self.link.reception(gains)
        fitting = self.allowed.sum(axis=0)
        limited = (gains.exists & (fitting < self.tile_limit[:, None, None])).any()
        return Problem(
            direct=direct,
            reflected=tile_mw[..., None] * onward * per_mw[feed_mw.argmax(axis=0)],
            site_cost=self.mount_cost,
            tile_cost=float(self.tile_cost),
            max_tiles=self.tile_limit.astype(np.int64),
            required_cells=required_weight(self.coverage, gains.cells) if self.budget is None else 0,
            budget=self.budget,
            weight=gains.cell_weight if self.weighted else None,
            coverage=self.coverage,
            fitting_tiles=fitting if limited else None,
        )

    def _terms(self, index: int) -> list[Any]:
        return [(*self.site_terms.get(site_id, ()), None, None, None)[index] for site_id in self.gains.site_id.tolist()]


def _refuse_too_many_choices(states: int, devices: int, catalogue: Sequence[Device] | None = None) -> None:
    """Refuse a problem too large for the solvers. `states` counts each site's heights, orientations and donors."""
    if devices <= MOST_DEVICES and states * devices <= MAX_CHOICES:
        return
    if catalogue is not None:
        raise InputError(
            f"A catalogue of {devices} devices gives {states * devices:,} choices of site, state and device; the "
            f"solvers take {MOST_DEVICES} devices and {MAX_CHOICES:,} choices. Shorten it, or set sites.max_count."
        )
    raise InputError(
        f"A limit of {devices} tiles gives {states * devices:,} choices of site, state and size; the solvers take up "
        f"to {MOST_DEVICES} tiles and {MAX_CHOICES:,} choices. Lower the limit and raise surface.elements_per_tile."
    )
