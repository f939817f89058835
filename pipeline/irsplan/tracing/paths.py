"""The table of traced paths, and its file."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irsplan.arguments import checked
from irsplan.arrays import Flags, Floats, Longs
from irsplan.errors import InputError
from irsplan.files import read_arrays, write_arrays
from irsplan.tracing.settings import TraceSettings, amplitude_of

_SAME_POINT_M = 0.01


@dataclass(frozen=True)
class PathTable:
    """Kept paths, ordered by source, then receiver, then falling power."""

    sources_m: Floats  # [source, 3]
    receivers_m: Floats  # [receiver, 3]
    source: NDArray[np.int32]  # [path]
    receiver: NDArray[np.int32]  # [path]
    gain: NDArray[np.complex128]  # [path], the field gain, with the phase exp(−jk·length) in it
    length_m: Floats  # [path]
    departure: Floats  # [path, 3], unit vector from the source along the path
    arrival: Floats  # [path, 3], unit vector from the receiver back along the path
    interactions: NDArray[np.bytes_]  # [path], such as b"RDR"; empty for line of sight
    vertices_m: Floats  # [interaction, 3], the points of interaction of all paths in turn
    # The rest is optional, and None in a table that was stored without it.
    source_id: NDArray[np.str_] | None = None  # [source]
    receiver_id: NDArray[np.str_] | None = None  # [receiver]
    vertex_object: NDArray[np.int32] | None = None  # [interaction], an index into `object_names`
    vertex_material: NDArray[np.int32] | None = None  # [interaction], an index into `material_names`
    object_names: NDArray[np.str_] | None = None  # [object], such as a building's id
    material_names: NDArray[np.str_] | None = None  # [material]

    def __len__(self) -> int:
        return len(self.gain)

    @property
    def power(self) -> Floats:
        """The linear power gain of each path."""
        return np.abs(self.gain) ** 2

    @property
    def vertex_start(self) -> Longs:
        """Path `p` owns `vertices_m[vertex_start[p] : vertex_start[p + 1]]`."""
        return np.concatenate([[0], np.cumsum(np.char.str_len(self.interactions))])

    def link_gain(self) -> Floats:
        """Sum the path powers of each link, as [source, receiver]."""
        total = np.zeros((len(self.sources_m), len(self.receivers_m)))
        np.add.at(total, (self.source, self.receiver), self.power)
        return total

    def in_sight(self) -> Flags:
        """Tell which links [source, receiver] have a straight path."""
        seen, straight = np.zeros((len(self.sources_m), len(self.receivers_m)), np.bool_), self.interactions == b""
        seen[self.source[straight], self.receiver[straight]] = True
        return seen

    def take(self, chosen: NDArray[Any]) -> "PathTable":
        """Return the paths that a mask or a list of indices picks."""
        index = np.arange(len(self))[chosen]
        start = self.vertex_start
        counts = np.diff(start)[index]
        vertex = np.repeat(start[index] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        columns = {name: getattr(self, name)[index] for name in _PER_PATH}
        columns |= {name: values[vertex] for name in _PER_VERTEX if (values := getattr(self, name)) is not None}
        return replace(self, **columns)

    def above(self, floors_db: ArrayLike) -> "PathTable":
        """Return the paths whose gain reaches a floor: one for all, or one for each source."""
        floors = np.broadcast_to(np.asarray(floors_db, np.float64), len(self.sources_m))
        return self.take(np.abs(self.gain) >= np.array([amplitude_of(floor) for floor in floors])[self.source])

    def with_receivers_from(self, other: "PathTable", receivers: ArrayLike) -> "PathTable":
        """Replace the paths to some receivers by those of a table of the same sources and of just these receivers."""
        places = np.arange(len(self.receivers_m))[np.asarray(receivers)]
        return self.take(~np.isin(self.receiver, places)).with_links(other, np.arange(len(self.sources_m)), places)

    def with_links(self, other: "PathTable", sources: NDArray[Any], receivers: NDArray[Any]) -> "PathTable":
        """Add the paths of a table between some of its sources and receivers, given the indices of those."""
        source, receiver = sources[other.source].astype(np.int32), receivers[other.receiver].astype(np.int32)
        both = replace(self, **_end_to_end([self, replace(other, source=source, receiver=receiver)]))
        return both.take(np.lexsort((both.receiver, both.source)))

    def in_order(self) -> "PathTable":
        """Return the paths by source, then receiver, then falling power. Directions settle a tie."""
        return self.take(
            np.lexsort((*self.arrival.T, *self.departure.T, self.length_m, -self.power, self.receiver, self.source))
        )

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the fields that are set, by name."""
        return {name: values for name, values in vars(self).items() if values is not None}

    @checked
    def save(self, path: Path | str, **extra: ArrayLike) -> None:
        """Write the table as an .npz archive with one array per field, and any `extra` ones, which `load` skips."""
        write_arrays(Path(path), self.arrays() | extra, compress=False)

    @classmethod
    @checked
    def load(cls, path: Path | str) -> "PathTable":
        """Read a table that `save` wrote."""
        arrays = read_arrays(Path(path))
        if missing := [field.name for field in fields(cls) if field.default is MISSING and field.name not in arrays]:
            raise InputError(f"{path} is not a path table: it lacks {', '.join(missing)}. Run `irsplan trace` again.")
        return cls(**{field.name: arrays[field.name] for field in fields(cls) if field.name in arrays})


_PER_PATH = ("source", "receiver", "gain", "length_m", "departure", "arrival", "interactions")
_PER_VERTEX = ("vertices_m", "vertex_object", "vertex_material")


def _end_to_end(tables: Sequence[PathTable]) -> dict[str, Any]:
    """Join the columns of some tables. One that any of them lacks is None."""
    parts = {name: [getattr(table, name) for table in tables] for name in (*_PER_PATH, *_PER_VERTEX)}
    return {name: None if any(p is None for p in each) else np.concatenate(each) for name, each in parts.items()}


def table_of_source(
    source_m: Floats,
    receivers_m: Floats,
    receiver: NDArray[np.integer[Any]],
    gain: NDArray[np.complex128],
    interactions: NDArray[np.bytes_],
    points_m: Floats,
    met: tuple[NDArray[np.int32], NDArray[np.int32]] | None = None,
) -> PathTable:
    """Tabulate one source's paths. `points_m[path]` runs from source to receiver, and is padded with the receiver.

    `met` holds the object and the material of all interactions in turn.
    """
    counts = np.char.str_len(interactions)
    steps = np.diff(points_m, axis=1)
    lengths = np.linalg.norm(steps, axis=2)
    each = np.arange(len(gain))
    table = PathTable(
        sources_m=source_m[None],
        receivers_m=receivers_m,
        source=np.zeros(len(gain), np.int32),
        receiver=receiver.astype(np.int32),
        gain=gain,
        length_m=lengths.cumsum(axis=1)[:, -1],  # in turn, so that padding cannot change the rounding
        departure=steps[:, 0] / lengths[:, :1],
        arrival=-steps[each, counts] / lengths[each, counts, None],
        interactions=interactions,
        vertices_m=points_m[:, 1:][np.arange(points_m.shape[1] - 1) < counts[:, None]],
        vertex_object=met[0] if met else None,
        vertex_material=met[1] if met else None,
    )
    return table.in_order()


def joined(batches: Sequence[Sequence[PathTable]], sources_m: Floats, receivers_m: Floats) -> PathTable:
    """Join the tables of single sources, given as [batch][source]. The batches hold the receivers in turn."""
    tables = [table for row in zip(*batches, strict=True) for table in row]
    none = np.zeros(0, np.int32)
    blank = table_of_source(
        np.zeros(3), receivers_m, none, none.astype(np.complex128), none.astype("S1"), np.zeros((0, 2, 3)), (none, none)
    )
    columns = _end_to_end([blank, *tables])
    source, batch = np.divmod(np.arange(len(tables), dtype=np.int32), max(len(batches), 1))
    first_receiver = np.cumsum([0, *(len(table.receivers_m) for table in tables[: len(batches)])], dtype=np.int32)
    counts = [len(table) for table in tables]
    columns["source"] = np.repeat(source, counts)
    columns["receiver"] += np.repeat(first_receiver[batch], counts)
    return PathTable(sources_m=sources_m, receivers_m=receivers_m, **columns)


def dominant(paths: PathTable, settings: TraceSettings) -> PathTable:
    """Keep one source's paths that are above the floor and near their link's strongest, each of them once."""
    amplitude = np.abs(paths.gain)
    strongest = np.zeros(len(paths.receivers_m))
    np.fmax.at(strongest, paths.receiver, amplitude)
    return distinct(paths.take(amplitude >= settings.weakest_kept(strongest)[paths.receiver]))


def distinct(paths: PathTable) -> PathTable:
    """Drop one source's repeats: found from both ends, or on facets that overlap. The stronger stays."""
    order = np.lexsort((paths.length_m, paths.interactions, paths.receiver))
    start, keep = paths.vertex_start, np.ones(len(paths), np.bool_)
    for distance in range(1, len(paths)):
        one, other = order[:-distance], order[distance:]
        alike = (paths.receiver[one] == paths.receiver[other]) & (paths.interactions[one] == paths.interactions[other])
        alike &= paths.length_m[other] - paths.length_m[one] < _SAME_POINT_M
        if not alike.any():
            break
        one, other = one[alike], other[alike]
        counts, same = start[one + 1] - start[one], np.ones(len(one), np.bool_)
        for step in range(counts.max()):
            has = counts > step
            apart = paths.vertices_m[start[one[has]] + step] - paths.vertices_m[start[other[has]] + step]
            same[has] &= np.abs(apart).max(axis=1) < _SAME_POINT_M
        keep[np.maximum(one, other)[same]] = False
    return paths.take(keep)
