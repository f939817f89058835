"""A wrong type gets irsplan's own error."""

import numpy as np
import pytest

import irsplan

GAINS = irsplan.GainTable(np.full(2, 1e-12), np.full((1, 1, 1, 2), 1e-16))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: irsplan.solve("gains.npz"), "got str as `gains`.*`read_gains`"),
        (lambda: irsplan.solve(GAINS, {"plan.coverage": 1}), "got dict as `params`.*`make_params`"),
        (lambda: irsplan.solve(GAINS, method=3), "`method`"),
        (lambda: irsplan.solve(irsplan.GainTable("a", "b")), "does not hold numbers"),
        (lambda: irsplan.evaluate(GAINS, 5), "`surfaces`"),
        (lambda: irsplan.make_problem(np.zeros(3)), "`gains`"),
        (lambda: irsplan.make_params("plan.coverage=1"), "`changes`"),
        (lambda: irsplan.make_params({}, "params.yaml"), "`base`"),
        (lambda: irsplan.run_stage("trace", "params.yaml"), "`params`"),
        (lambda: irsplan.read_gains(GAINS), "`path`"),
        (lambda: irsplan.load_params(None), "`path`"),
        (lambda: irsplan.PathTable.load(3), "`path`"),
        (lambda: irsplan.Workspace(irsplan.Params()), "`Workspace` got Params as `folder`"),
        (lambda: irsplan.Workspace(".", irsplan.Params()).predict([["a", "b"]]), "rows of x and y"),
        (lambda: irsplan.Channel.of(GAINS), "PathTable"),
        (lambda: irsplan.SectorAntenna("north"), "azimuth_deg"),
        (lambda: irsplan.trace_paths(3, [0, 0, 1], [1, 0, 1]), "scene"),
        (lambda: irsplan.trace_paths("x.xml", [0, 0, 1], [1, 0, 1], antenna="sector"), "antenna"),
        (lambda: irsplan.trace_paths("x.xml", [0, 0, 1], [1, 0, 1], prune_db="6"), "prune_db"),
        (lambda: irsplan.trace_paths("x.xml", [0, 0, 1], [1, 0, 1], max_depth=3), "max_depth"),
    ],
)
def test_a_wrong_argument_is_named(call, words):
    with pytest.raises(irsplan.IrsplanError, match=words):
        call()
