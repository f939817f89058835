"""Small seeded networks with mixed catalogues, and every plan of each in a full model written out again here."""

import itertools
from dataclasses import replace

import numpy as np

from irsplan.planning.scenario import Scenario
from irsplan.radio.devices import Device
from irsplan.radio.gains import GainTable
from irsplan.radio.link_budget import LinkBudget, Transmitter

THERMAL_MW = 10**-17.4 * 3276 * 30e3
SURFACES = (
    Device("small", "surface", 2, elements=300, loss_db=1),
    Device("coarse", "surface", 3, elements=900, phase_bits=1),
    Device("large", "surface", 5, elements=1000),
)
MIXED = (
    *SURFACES[::2],
    Device("active", "active-surface", 6, elements=100, gain_db=25, power_dbm=-5, noise_figure_db=10),
    Device("repeater", "repeater", 8, gain_db=30, power_dbm=-3, antenna_gain_dbi=8, noise_figure_db=15),
    Device("cell", "small-cell", 11, power_dbm=5, antenna_gain_dbi=2),
)


def random_network(seed, sectors, catalogue=SURFACES, *, sinr_db=None, sites=3, cells=8):
    random = np.random.default_rng([seed, sectors])

    def gains(level_db, *shape, linked=0.75):
        return 10 ** (random.normal(level_db, 5, shape) / 10) * (random.random(shape) < linked)

    direct, feed = gains(-103, sectors, cells), gains(-77, sectors, sites, 1, 2)
    onward = gains(-79, sites, 1, 2, cells)
    table = GainTable(
        beta=direct.max(axis=0),
        kappa=feed.max(axis=0)[..., None] * onward,
        sector_id=np.array(list("abc"[:sectors])),
        sector_gain=direct,
        feed_mean=feed,
        feed_sum=2 * feed,
        repeater_feed=feed.sum(axis=3) * (0.1 + 0.9 * np.eye(sectors))[:, :, None, None],
        repeater_onward=onward / 2,
        onward_sum=onward.sum(axis=2),
        cell_weight=random.integers(1, 4, cells).astype(float) if seed % 2 else None,
        cell_entry_loss_db=3.0 * (random.random(cells) < 0.2),
    )
    channels = "112" if seed % 3 else "111"
    network = tuple(Transmitter(name, 31 - number, channels[number]) for number, name in enumerate("abc"[:sectors]))
    link = LinkBudget(sectors=network, min_sinr_db=sinr_db, load=0.8)
    if seed % 4 == 3:
        catalogue = tuple(replace(each, channel="2") if each.kind == "small-cell" else each for each in catalogue)
    return Scenario(
        table.split(), link, coverage=float(random.choice([1, 0.85, 0.7])), site_cost=2, catalogue=catalogue
    )


def _effect(scenario, site, turn, device, donor):
    """Return [3, server, cell]: the power when that server serves, the power when it does not, and the noise."""
    gains, network = scenario.gains, scenario.link.sectors
    effect = np.zeros((3, len(network) + len(gains.kappa), gains.beta.size))
    heard = np.array([10 ** (each.power_dbm / 10) * (each.channel == network[donor].channel) for each in network])
    most, gain = 10 ** ((device.power_dbm or 0) / 10), 10 ** (device.gain_db / 10)
    antenna, noise = 10 ** (device.antenna_gain_dbi / 10), THERMAL_MW * 10 ** (device.noise_figure_db / 10)
    if device.kind == "small-cell":
        effect[:2, len(network) + site] = most * antenna * gains.legs["onward_sum"][site, 0]
    elif device.kind == "repeater":
        aims = heard * antenna * gains.legs["repeater_feed"][:, :, site, 0]
        usable = (aims.argmax(axis=1) == donor) & (aims[:, donor] / antenna / 3276 >= 10**-10.5)
        if not usable.any():
            return None
        taken = aims[(usable * aims[:, donor]).argmax()]
        onward = min(gain, most / (taken.sum() or 1)) * antenna * gains.legs["repeater_onward"][site, 0, turn]
        effect[:2, : len(network)], effect[2, donor] = np.outer(taken, onward), noise * onward
    else:
        feed, n = gains.feed[:, site, 0, turn], device.elements
        onward = gains.kappa[site, 0, turn] / (feed.max() or 1) / 10 ** (device.loss_db / 10)
        if device.kind == "active-surface":
            onward = onward * min(gain, most / (n * (heard @ gains.legs["feed_sum"][:, site, 0, turn] + noise)))
            effect[2, donor] = n * noise * onward
        steps = np.sinc(2.0**-device.phase_bits) ** 2 if device.phase_bits else 1
        effect[:2, donor] = np.outer([n * n * steps, n], heard[donor] * feed[donor] * onward)
    return effect


def every_plan(scenario, kind=None):
    """Return every plan, as (site, orientation, device, donor) for each device, with its cost and its coverage."""
    gains, link = scenario.gains, scenario.link
    sectors, sites = len(link.sectors), len(gains.kappa)
    total = np.zeros((1, 3, sectors + sites, gains.beta.size))
    total[0, :2, :sectors] = np.array([[10 ** (each.power_dbm / 10)] for each in link.sectors]) * gains.direct
    plans, cost = [()], np.zeros(1)
    for site in range(sites):
        here = [((), 0, np.zeros_like(total[0]))]
        for device, turn, donor in itertools.product(scenario.catalogue, range(2), range(sectors)):
            own = device.kind == "small-cell"
            if kind in (None, device.kind) and not (own and (turn or donor)):
                name = ((site, turn, device.name, None if own else link.sectors[donor].sector_id),)
                if (effect := _effect(scenario, site, turn, device, donor)) is not None:
                    here.append((name, scenario.site_cost + device.price, effect))
        plans = [plan + name for name, _, _ in here for plan in plans]
        cost = np.concatenate([cost + price for _, price, _ in here])
        total = np.concatenate([total + effect for _, _, effect in here])
    serving, stray, noise = np.moveaxis(total * 10 ** (-gains.cell_entry_loss_db / 10), 1, 0)
    channels = [each.channel for each in link.sectors]
    channels += [scenario.catalogue[-1].channel or channels[0]] * sites
    server = serving.argmax(axis=1)[:, None]
    same = np.array(channels)[:, None] == np.array(channels)[server]
    rivals = same & (np.arange(len(channels))[:, None] != server)
    unwanted = THERMAL_MW * 10**0.7 + (noise * same + link.load * stray * rivals).sum(axis=1)
    covered = serving.max(axis=1) >= 10**-6.8
    if link.min_sinr_db is not None:
        covered &= serving.max(axis=1) / unwanted >= 10 ** (link.min_sinr_db / 10)
    return plans, cost, covered @ gains.cell_weight / gains.cell_weight.sum()
