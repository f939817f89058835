"""What a panel's size does to its beam: squint over the band, and the spread of a few fixed beams.

A direction is a pair of cosines: to the right of the panel's normal, and upwards. In those, a panel that is W by H
wavelengths has a beam of 1/W by 1/H at every angle.
"""

import numpy as np
from numpy.typing import NDArray

from irsplan.machine.compiling import cached_njit
from irsplan.radio.gains import Floats

_SAMPLE = 48  # of the squares that a state could serve, by which its beam is chosen


def squint(turn: Floats, size: tuple[float, float], relative_band: float) -> Floats:
    """Return the share of its gain that a panel keeps over a band, with phases that are right for the middle.

    `turn` is [..., 2], the sum of the directions in and out. With x the band times the spread of the elements' delays,
    the share is the mean of sinc²(t x) for t within ±½, which this follows to 0.2 dB.
    """
    x2 = (turn[..., 0] * (size[0] * relative_band)) ** 2 + (turn[..., 1] * (size[1] * relative_band)) ** 2
    return np.asarray(1 / np.sqrt(np.sqrt(1 + x2 * (np.pi**2 / 9 + x2))))


def beam_share(beam: Floats, direction: Floats, size: tuple[float, float], beams: int, elements: int) -> Floats:
    """Return [..., cell]: the share of the focused gain that some `beams` give when they fill `beam` [..., 4].

    A panel sends no more than it collects, so its gain falls by the number of pencil beams that the window holds.
    Outside the window it gives what it would unsteered.
    """
    left, right, low, high = np.moveaxis(beam, -1, 0)[..., None]
    inside = np.abs(direction[..., 0] - (left + right) / 2) <= (right - left) / 2 + 0.25 / size[0]
    inside &= np.abs(direction[..., 1] - (low + high) / 2) <= (high - low) / 2 + 0.25 / size[1]
    share = np.minimum(1, beams / (1 + (right - left) * size[0]) / (1 + (high - low) * size[1]))
    return np.where(inside, share, np.minimum(share, 1 / elements))


@cached_njit()
def best_beams(
    headroom: Floats,
    weight: Floats,
    direction: NDArray[np.float32],
    footprint: Floats,
    size: tuple[float, float],
    beams: int,
) -> Floats:
    """Return [state, 4]: left, right, low and high edge of the window that serves most weight.

    `headroom` is [state, cell], the focused power over what the square lacks, and `footprint` its side over its
    distance. The window starts around all squares in reach, and sheds the one that narrows it most, again and again.
    """
    found = np.zeros((len(headroom), 4))
    for state in range(len(headroom)):
        cells = np.flatnonzero(headroom[state] > 0.5 * min(1, headroom[state].max()))
        cells = cells[:: 1 + len(cells) // _SAMPLE].copy()
        reach = np.empty((len(cells), 4))  # how far each square goes to the left, right, down and up
        for row, cell in enumerate(cells):
            across, up, half = direction[state, cell, 0], direction[state, cell, 1], footprint[state, cell] / 2
            reach[row, 0], reach[row, 1] = min(1, half - across), min(1, half + across)
            reach[row, 2], reach[row, 3] = min(1, half * abs(up) - up), min(1, half * abs(up) + up)
        best, edge, inner, outermost = 0.0, np.empty(4), np.empty(4), np.zeros(4, np.int64)
        for count in range(len(cells), 0, -1):
            edge[:], inner[:] = -2, -2
            for row in range(count):
                for side in range(4):
                    if reach[row, side] > edge[side]:
                        inner[side], edge[side], outermost[side] = edge[side], reach[row, side], row
                    else:
                        inner[side] = max(inner[side], reach[row, side])
            wide, tall = 1 + (edge[0] + edge[1]) * size[0], 1 + (edge[2] + edge[3]) * size[1]
            share, served, held = min(1, beams / wide / tall), 0.0, 0.0
            for cell in cells[:count]:
                served += weight[cell] * min(1, share * headroom[state, cell]) ** 4  # a near miss counts a little
                held += weight[cell]
            if served > best:
                best, found[state] = served, (-edge[0], edge[1], -edge[2], edge[3])
            if held <= best:
                break
            shed, most = 0, -1.0
            for side in range(4):
                saving = (edge[side] - inner[side]) * (size[0] / wide if side < 2 else size[1] / tall)
                if saving > most:
                    shed, most = outermost[side], saving
            cells[shed], reach[shed] = cells[count - 1], reach[count - 1]
    return found
