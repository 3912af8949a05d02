"""The estimates from a kept sample and from summaries, against the formula."""

import numpy as np
import pytest
from pymanopt import manifolds

import pymanopt_fw as fw
from pymanopt_fw._constraints.binding import region_of
from pymanopt_fw._corrective.streaming.evidence import Chunk, Evidence
from pymanopt_fw._corrective.streaming.groups import Groups
from pymanopt_fw._problems.sampled import terms_of
from pymanopt_fw._solver import Budget, Objective
from pymanopt_fw._solver.samples import KeptSample


@pytest.mark.parametrize("stages", [3, 20])
@pytest.mark.parametrize("damping", [0.0, 0.3])
def test_the_gradient_is_that_of_svrg_after_the_sample_has_grown(stages, damping):
    space, rng = manifolds.Euclidean(2), np.random.default_rng(0)
    problem = fw.StochasticProblem(
        space, lambda x, rows: ((rows @ x - 1) ** 2).mean(), lambda r, n: r.random((n, 2))
    )
    region = region_of(None, space)
    objective = Objective(terms_of(problem, region.geometry), region, Budget())
    evidence = Evidence(sample := KeptSample(objective), region.geometry)
    evidence.keep(Chunk(0, objective.draw(rng, 10)))
    read = []
    for number in range(stages):
        read.append(objective.draw(rng, 10).evaluate(rng.random(2)))
        groups = Groups()
        groups.add(number, read[-1], 10)
        evidence.summarize(groups, damping)
        evidence.at(read[-1].point, damping)
        if number == 2:
            evidence.keep(Chunk(99, objective.draw(rng, 10)))

    def kept(x):
        return sample.evaluate(x).gradient

    x = np.array([2.0, -1])
    changes = [
        each.gradient - kept(each.point) + damping * (x - each.point) for each in read
    ]
    wanted = kept(x) + np.sum(changes, axis=0) / (stages + 2)
    assert evidence.at(x, damping).mean.gradient == pytest.approx(wanted)
    before = objective.budget.gradient_evaluations
    evidence.keep(Chunk(100, objective.draw(rng, 10)))
    evidence.at(x, damping)  # which evaluates the sample at the point of each summary
    assert objective.budget.gradient_evaluations - before <= 7 * sample.num_terms
