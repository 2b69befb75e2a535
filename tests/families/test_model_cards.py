import re
from pathlib import Path

import numpy as np
import pymc as pm
import pytest

from bayeshrv.families import FAMILIES
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.inference.priors import concentration, user_prior
from bayeshrv.inference.spec import resolve_spec

MODELS = Path(__file__).resolve().parents[2] / "models"
pytestmark = pytest.mark.parametrize("name", BUILT_IN)


def test_spec_loads_as_the_default_model(name):
    spec, default = resolve_spec(MODELS / f"{name}.toml"), resolve_spec(name)
    assert spec.family is default.family
    assert (spec.signal, spec.components) == (default.signal, default.components)
    for parameter in spec.family.parameters:
        if parameter.name not in spec.priors:
            continue
        built_in = parameter.prior(0.0, 1.0)
        if parameter.link == "simplex":
            assert concentration(spec.priors[parameter.name]) == built_in.data
        else:
            x = np.linspace(*parameter.bounds, 7)
            written = pm.logp(user_prior(parameter, spec.priors), x).eval(mode="FAST_COMPILE")
            expected = pm.logp(built_in, x).eval(mode="FAST_COMPILE")
            np.testing.assert_allclose(written, expected, atol=1e-6)


def test_commented_prior_loads_when_uncommented(name, tmp_path):
    original = MODELS / f"{name}.toml"
    edited = tmp_path / "edited.toml"
    text = original.read_text(encoding="utf-8")
    edited.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", text), encoding="utf-8")
    assert resolve_spec(edited).priors.keys() > resolve_spec(original).priors.keys()


def test_card_gives_a_prior_for_every_parameter(name):
    card = (MODELS / f"{name}.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"(?m)^\| `(\w+)", card))
    assert listed == {parameter.name for parameter in FAMILIES[name].parameters}
