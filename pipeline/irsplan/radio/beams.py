"""How far a few fixed beams go round. A panel sends no more than it collects, so a square gets

    the focused gain · the share of the power that falls on its patch / the pencil beams that its patch holds.

A direction is a pair of cosines: to the right of the panel's normal, and upwards. In those, a panel that is W by H
wavelengths has a pencil beam of 1/W by 1/H at every angle. A square's *patch* is the rectangle of directions that it
fills, blurred by that beam: right, up, width and height. A *lobe* is a patch and a share of the power, spread evenly.
"""

import math

import numpy as np

from irsplan.arrays import Floats
from irsplan.machine.compiling import cached_njit

Size = tuple[float, float]  # W and H

# Elements set only the phase of the field that the lobes call for. Of a field with many lobes, that keeps this share.
_IN_LOBES = math.pi / 4


def patches(direction: Floats, subtended: Floats, size: Size, smear: Floats) -> Floats:
    """Return [..., 4]. `subtended` is a level square's side over its distance, and `smear` how far squint moves a beam.

    Widths add in quadrature: the mean of sinc² over x pencil beams is 1 / √(1 + x²), to 0.5 dB.
    """
    right, up = direction[..., 0], direction[..., 1]
    level2, subtended2 = 1 - up**2, subtended**2
    width = np.sqrt(size[0] ** -2 + smear[..., 0] ** 2 + subtended2 * np.maximum(level2 - right**2, 0))
    height = np.sqrt(size[1] ** -2 + smear[..., 1] ** 2 + subtended2 * (up * level2) ** 2)
    return np.stack([right, up, width, height], axis=-1)


@cached_njit()
def _caught(lobes: Floats, patch: Floats) -> float:
    """Return the share of the power that falls on a patch."""
    total = 0.0
    for lobe in lobes:
        if lobe[2] * lobe[3] == 0:  # The rest is padding.
            break
        wide = min(lobe[2], patch[2], (lobe[2] + patch[2]) / 2 - abs(lobe[0] - patch[0]))
        tall = min(lobe[3], patch[3], (lobe[3] + patch[3]) / 2 - abs(lobe[1] - patch[1]))
        if wide > 0 and tall > 0:
            total += lobe[4] * wide * tall / (lobe[2] * lobe[3])
    return total


@cached_njit()
def gain_shares(lobes: Floats, patch: Floats, focused: Floats, size: Size, beams: int) -> Floats:
    """Return [state, cell]: the share of the `focused` gain that each state's lobes give, with all of its power."""
    shares = np.zeros(focused.shape)
    for state in range(len(focused)):
        sent = _IN_LOBES * beams / max(lobes[state, :, 4].sum(), 1e-300)
        for cell, at in enumerate(patch[state]):
            if focused[state, cell] > 0:
                shares[state, cell] = sent * _caught(lobes[state], at) / (at[2] * size[0] * at[3] * size[1])
    return shares


def aimed_lobes(patch: Floats, headroom: Floats, weight: Floats, size: Size, beams: int) -> Floats:
    """Return [state, lobe, 5], padded with 0: lobes that bring what they lack to as much weight as the power allows.

    `headroom` is [state, cell], the focused power over what a square lacks. A panel that can cover no square aims at
    the nearest miss.
    """
    headroom = headroom * (weight > 0)
    in_reach = headroom >= np.clip(headroom.max(axis=1, keepdims=True, initial=0), 1e-300, 1)
    needed = patch[..., 2] * size[0] * patch[..., 3] * size[1] / np.where(in_reach, headroom, np.inf)
    lobes = np.zeros((len(patch), in_reach.sum(axis=1).max(initial=1), 5))
    lobes = lobes[:, : _share_out(lobes, patch, needed / (_IN_LOBES * beams), weight, size)]
    lobes[..., 4] /= np.maximum(lobes[..., 4].sum(axis=1, keepdims=True), 1e-300)
    return np.ascontiguousarray(lobes.round(6))


@cached_njit()
def _share_out(lobes: Floats, patch: Floats, needed: Floats, weight: Floats, size: Size) -> int:
    """Serve squares in the order of the weight that their `needed` share brings. Return the most lobes of any state."""
    crowd, most = np.zeros((int(2 * size[0]) + 2, int(2 * size[1]) + 2)), 1  # the weight in each pencil beam
    for state, own in enumerate(lobes):
        cells = np.flatnonzero(needed[state])
        cost, count, spent = needed[state][cells], 0, 0.0
        for at in np.argsort(cost):  # A lobe also serves the squares in its direction that need less.
            pencil = int((patch[state, cells[at], 0] + 1) * size[0]), int((patch[state, cells[at], 1] + 1) * size[1])
            crowd[pencil] += weight[cells[at]]
            cost[at] /= crowd[pencil]
        for at in np.argsort(cost):
            place = patch[state, cells[at]]
            crowd[int((place[0] + 1) * size[0]), int((place[1] + 1) * size[1])] = 0
            more = needed[state, cells[at]] - _caught(own, place)
            if more > 0 and (spent + more <= 1 or not count):
                for column, value in enumerate((place[0], place[1], place[2], place[3], more)):
                    own[count, column] = value
                count, spent = count + 1, spent + more
        most = max(most, count)
    return most
