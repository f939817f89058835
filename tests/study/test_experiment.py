"""Sweeps over any key and over random instances."""

import math
from dataclasses import replace

import numpy as np
import pytest

from irsplan.errors import ParameterError
from irsplan.model.checks import with_overrides
from irsplan.model.inputs import Inputs
from irsplan.model.model import Model
from irsplan.params.plan import Sweep
from irsplan.params.reference import render_params
from irsplan.params.schema import Params
from irsplan.params.validation import parsed
from irsplan.study.experiment import Estimate, instance, write_experiment
from study.small_tables import cheapest, random_table, read_csv


def sweep(root, *settings):
    params = with_overrides(Params(preset="paper"), ["surface.max_tiles=3", "plan.coverage=0.8", *settings])
    write_experiment(root, Model(Inputs(params, root), table=random_table(0)))
    return read_csv(root / "runs.csv"), read_csv(root / "summary.csv")


def test_an_interval_follows_students_t():
    assert Estimate.of([1, 2, 6]) == pytest.approx((3, 4.3027 * math.sqrt(7 / 3), 3), rel=1e-4)
    assert math.isnan(Estimate.of([4]).margin) and math.isnan(Estimate.of([]).mean)


def test_an_instance_follows_its_seed_and_the_ids_alone():
    random = np.random.default_rng(0)
    gains = replace(random_table(0), beta=random.random(1000), kappa=random.random((200, 1, 1, 1000)))
    gains = replace(gains, site_id=np.arange(200).astype(str), cell_row=np.arange(1000))
    asked = Sweep(cell_share=0.3, site_share=0.5, seed=7)
    gains = gains.split()
    part = instance(gains, asked, 1)
    assert 250 < part.cells < 350 and 75 < part.sites < 125
    np.testing.assert_array_equal(part.kappa, gains.kappa[part.site_id.astype(int)][..., part.cell_row])
    np.testing.assert_array_equal(part.beta, gains.beta[part.cell_row])
    fewer = instance(gains.part(site=np.arange(200) >= 100), asked, 1)
    assert fewer.site_id.tolist() == [name for name in part.site_id if int(name) >= 100]
    for other in (instance(gains, asked, 2), instance(gains, asked.model_copy(update={"seed": 8}), 1)):
        assert other.site_id.tolist() != part.site_id.tolist()
    assert instance(gains, Sweep(cell_share=1e-9), 0).cells == 1


def test_each_value_of_a_key_gets_its_own_optimum(tmp_path):
    runs, _ = sweep(tmp_path, "sweep={methods: [exact], vary: ['radio.tx_power_dbm=30,36']}")
    gains = random_table(0)
    louder = replace(gains, beta=gains.beta * 10**0.6, kappa=gains.kappa * 10**0.6)
    assert [(row["value"], float(row["cost"])) for row in runs] == [
        ("30", cheapest(gains, "exact", 8, 3, 5)),
        ("36", cheapest(louder, "exact", 8, 3, 5)),
    ]
    assert (tmp_path / "vary_radio.tx_power_dbm.pdf").is_file()


def test_methods_are_compared_on_the_same_instances(tmp_path):
    runs, (exact, full) = sweep(
        tmp_path, "sweep={methods: [exact, max-tile], instances: 4, cell_share: 0.7, site_share: 1}"
    )
    costs = np.array([float(row["cost"] or "nan") for row in runs]).reshape(4, 2)
    assert len({row["cells"] for row in runs}) > 1
    assert (costs[:, 1] >= costs[:, 0]).all() and (costs[:, 1] > costs[:, 0]).any()
    assert float(exact["cost_mean"]) == pytest.approx(costs[:, 0].mean())
    excess = costs[:, 1] - costs[:, 0]
    assert float(full["excess_high"]) == pytest.approx(excess.mean() + 3.1824 * excess.std(ddof=1) / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("radio.frequency_hz=2.8e9,28e9", "baked into|needs a new search"),
        ("surface.half_space_gain=1,2", "baked into the tables"),
        ("report.credit=a,b", "no effect"),
        ("plan.sitecost=1,2", "Did you mean plan.site_cost"),
        ("plan.coverage=0.5,2", "plan.coverage: must be at most 1"),
        ("plan.coverage", "must be a key with 1 to 200 values"),
    ],
)
def test_what_cannot_vary_is_refused_before_any_solve(tmp_path, setting, cause):
    with pytest.raises(ParameterError, match=cause):
        sweep(tmp_path, f"sweep.vary=['{setting}']")
    assert not any(tmp_path.iterdir())


def test_params_yaml_takes_a_mapping_and_is_written_back():
    params, mistakes = parsed("sweep: {vary: {plan.budget: [10, 20], surface: {orientations_deg: [[0], [0, 30]]}}}", "")
    assert (params.sweep.variations, mistakes) == (
        {"plan.budget": [10, 20], "surface.orientations_deg": [[0], [0, 30]]},
        [],
    )
    assert parsed(render_params(params), "")[0] == params
