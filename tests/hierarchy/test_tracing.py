"""The Wengert list of each kind of mixed model, against PyTensor's evaluation of its graph."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import bayeshrv as bh
from bayeshrv.engine.graph import interpreted
from bayeshrv.hierarchy import compare, sampler, tracing
from bayeshrv.regression import fit

from ..made_up_cohorts import crossed_table

pytestmark = pytest.mark.study
TABLE = crossed_table(subject=6, visit=3, repeat=2).eval("""
    arm = subject % 2
    day = 2 * visit + repeat
    age = 30 + subject**2
""")
STUDIES = [
    (bh.groups, "rmssd", {"by": "arm", "covariates": ["age"]}),
    (bh.groups, "rmssd", {"by": "arm,visit"}),
    (bh.groups, "pnn50", {"by": "visit", "covariates": ["age"]}),
    (bh.regress, "rmssd ~ age + (day | subject) + (1 | visit)", {}),
    (bh.regress, "rmssd ~ day + (1 | subject)", {"time": "day"}),
    (bh.regress, "pnn50 ~ 1 + (1 | subject)", {}),
]


class Stop(Exception):
    pass


@pytest.fixture
def model_of(made_up_cohort, monkeypatch):
    """The model that an analysis would sample."""

    def stop(model, seed):
        raise Stop(model)

    def find(analysis, what, options):
        y = np.random.default_rng(0).uniform(0, 3, len(TABLE))
        with pytest.raises(Stop) as stopped:
            analysis(made_up_cohort(TABLE, y, 0.4, what[:5]), what, **options)
        return stopped.value.args[0]

    for module in (compare, fit):
        monkeypatch.setattr(module, "sample", stop)
    return find


@pytest.mark.lowest
@pytest.mark.parametrize("study", STUDIES)
def test_density_gradient_and_outputs_are_those_of_the_graph(model_of, study):
    model = model_of(*study)
    z, data = pt.dvector(), {name: pt.as_tensor(one) for name, one in model.data.items()}
    density, outputs = sampler.density_and_outputs(model, z, data)
    expected = interpreted([z], [density, pytensor.grad(density, z), outputs])
    traced, packed = sampler.traced_density(model)
    for point in np.random.default_rng(0).normal(0, 2, (3, sum(model.sizes.values()))):
        for ours, theirs in zip(traced.evaluate(point, packed), expected(point), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7, equal_nan=False)


def test_an_op_without_an_instruction_costs_only_time(model_of, monkeypatch):
    model = model_of(*STUDIES[0])
    expected = sampler.sample(model, 0).draws["centre"].mean(axis=(0, 1))
    monkeypatch.setattr(tracing, "_FUNCTIONS", ())
    monkeypatch.setattr("bayeshrv.engine.density._announced", set())
    with pytest.warns(bh.BayesHRVWarning, match="has no instruction"):
        centre = sampler.sample(model, 0).draws["centre"]
    np.testing.assert_allclose(centre.mean(axis=(0, 1)), expected, atol=0.05)
