"""The search for settings, against every combination tried in turn."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from irsplan.radio.link_budget import LinkBudget, Transmitter
from irsplan.remedies.tuning import Aims, Tuner

INSIDE, POINTS = 12, 40


def tuner_of(gains, may_lose, powers_db=(0,)):
    """`gains` is [sector, aim, point]. The goal is -80 dBm and an SINR of 0 dB."""
    link = LinkBudget(
        min_power_dbm=-80, min_sinr_db=0, sectors=tuple(Transmitter(str(n), 30) for n in range(len(gains)))
    )
    is_kept = covered(gains[:, 0], np.zeros(len(gains)), link) | (np.arange(gains.shape[2]) < INSIDE)
    gains = gains[..., is_kept]
    points, steps = np.arange(gains.shape[2]), np.arange(gains.shape[1], dtype=float)
    aims = [Aims(sector, points, own, steps, powers_db) for sector, own in enumerate(gains)]
    return Tuner(link, gains[:, 0], np.full(INSIDE, 1 / INSIDE), aims, may_lose, np.zeros(len(gains)), 2), gains


def covered(gains, powers_db, link):
    power_mw = gains * 10 ** ((30 + np.array(powers_db)[:, None]) / 10)
    best = power_mw.max(axis=0)
    return (best >= 1e-8) & (best >= power_mw.sum(axis=0) - best + link.noise_mw)


def random_gains(seed, sectors=3, aims=4):
    random = np.random.default_rng(seed)
    return 10 ** ((random.normal(-108, 5, (sectors, 1, POINTS)) + random.normal(0, 3, (sectors, aims, POINTS))) / 10)


@pytest.mark.parametrize(("seed", "may_lose"), list(itertools.product(range(5), (0, 3, 40))))
def test_it_covers_as_much_as_any_combination_with_as_few_changes(seed, may_lose):
    powers_db = (0, 3, -3)
    tuner, gains = tuner_of(random_gains(seed), may_lose, powers_db)
    outcomes = {}
    for settings in itertools.product(itertools.product(range(4), range(3)), repeat=3):
        aims, powers = zip(*settings, strict=True)
        flags = covered(gains[range(3), aims], np.take(powers_db, powers), tuner.link)
        if (~flags[INSIDE:]).sum() <= may_lose:
            outcomes[settings] = flags[:INSIDE].sum(), -sum(map(any, settings))
    best = tuner.best()
    assert outcomes[best.settings] == max(outcomes.values())
    assert best.coverage == pytest.approx(outcomes[best.settings][0] / INSIDE)


def test_it_finds_two_changes_of_which_neither_is_allowed_alone():
    """Sector 0 can turn to the target, and leave a street that sector 1 can turn to."""
    strong, gains = 1e-9, np.full((2, 2, INSIDE + 1), 1e-15)
    gains[0, 0, INSIDE] = gains[0, 1, :INSIDE] = gains[1, 1, INSIDE] = strong
    tuner, _ = tuner_of(gains, may_lose=0)
    assert tuner.best(width=1).coverage == 0
    assert tuner.best(width=4)[:3] == (((1, 0), (1, 0)), 1, 0)


def test_the_search_scores_the_uplink_and_other_channels_as_the_full_model_does():
    tuner, _ = tuner_of(random_gains(7), may_lose=40, powers_db=(0, 3))
    sectors = tuple(Transmitter(str(n), 30, "b" * (n == 2)) for n in range(3))
    link = replace(tuner.link, sectors=sectors, min_uplink_bps=4e7, rx_gain_dbi=2, load=0.6)
    tuner = replace(tuner, link=link, offsets_db=np.array([2.0, 0, -1]))
    found = tuner.searched(width=8)
    assert len(found) > 1 and any(trial.lost for trial in found)
    assert [trial[:3] for trial in found] == [tuner.tried(trial.settings)[:3] for trial in found]


def test_changes_are_ranked_by_what_they_add():
    gains = np.full((3, 2, INSIDE), 1e-15)
    gains[0, 1, :2] = gains[1, 1, 2:9] = gains[2, 1, 9:] = 1e-9
    tuner, _ = tuner_of(gains, may_lose=0)
    ranked = list(tuner.ranked(tuner.best().settings))
    assert [(at, round(trial.coverage * INSIDE)) for at, trial in ranked] == [(1, 7), (2, 10), (0, 12)]
