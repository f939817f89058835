"""Which of the paths found are kept."""

import numpy as np

from irsplan.tracing.paths import PathTable
from irsplan.tracing.settings import TraceSettings

_SAME_POINT_M = 0.01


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
