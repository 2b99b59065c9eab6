"""Random inputs: their distributions and correlations, and what is refused."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import emo
from emo.space import InputDistribution, correlation_factor
from emo.study import snapshot_of

Z, W = np.polynomial.hermite_e.hermegauss(60)


@given(
    st.sampled_from(["normal", "lognormal", "uniform", "weibull", "gumbel"]),
    st.floats(1e-3, 1e6),
    st.floats(0.01, 0.5),
)
def test_a_named_distribution_has_the_mean_and_the_deviation_that_were_asked(name, mean, cov):
    values = emo.Random(name, mean=mean, cov=cov).distribution.at(Z)
    assert (found := np.average(values, weights=W)) == pytest.approx(mean, rel=1e-4)
    assert np.average((values - found) ** 2, weights=W) == pytest.approx(
        (mean * cov) ** 2, rel=2e-3
    )


@pytest.mark.parametrize(
    "frozen",
    [stats.gamma(3, scale=2), stats.beta(2, 5), stats.gumbel_r(5, 2), stats.truncnorm(-1, 3, 9)],
)
def test_the_tails_are_those_of_scipy(frozen):
    found = emo.Random(frozen).distribution
    for chance in (1e-7, 1e-3, 0.4):
        z = stats.norm.isf(chance)
        assert found.at([-z, z]) == pytest.approx(
            [frozen.ppf(chance), frozen.isf(chance)], rel=1e-3
        )


def test_samples_give_the_quantiles_of_what_they_came_from():
    true = stats.lognorm(0.3, scale=50)
    found, z = InputDistribution(true.rvs(20_000, random_state=0)), np.array([-2, 0, 2, 3])
    assert found.at(z) == pytest.approx(true.isf(stats.norm.sf(z)), rel=0.03)
    assert found.at(4.5) == pytest.approx(true.isf(stats.norm.sf(4.5)), rel=0.1)  # beyond them all


def test_the_values_have_the_correlation_that_was_stated():
    inputs = {
        "a": emo.Random("lognormal", mean=1, cov=0.6),
        "b": emo.Random("gumbel", mean=5, std=2, correlation={"a": -0.5}),
    }
    scores = correlation_factor(inputs, {}) @ np.random.default_rng(0).normal(size=(2, 400_000))
    values = [each.distribution.at(z) for each, z in zip(inputs.values(), scores, strict=True)]
    assert np.corrcoef(values)[0, 1] == pytest.approx(-0.5, abs=0.005)


def learning(**correlations):
    inputs = {n: emo.Random(stats.lognorm(0.8), correlation=correlations.get(n)) for n in "abc"}
    return emo.Study(inputs, {"g": "learn"})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: emo.Random(stats.norm), "not frozen"),
        (lambda: emo.Random(stats.poisson(3)), "discrete"),
        (lambda: emo.Random(stats.multivariate_normal([0, 0])), "not supported"),
        (lambda: emo.Random(stats.cauchy()), "too heavy"),
        (lambda: emo.Random(stats.norm(0, -1)), "is no distribution"),
        (lambda: emo.Random([1, 2, 3]), "at least 10"),
        (lambda: emo.Random("lognorm", mean=1, std=1), "lognormal"),
        (lambda: emo.Random("normal", mean=1), "std"),
        (lambda: emo.Random("weibull", mean=-1, std=1), "above 0"),
        (lambda: learning(a={"b": -0.9}), "allow only a correlation between -0.527"),
        (lambda: learning(a={"b": 0.9, "c": 0.9}), "impossible together"),
        (lambda: learning(a={"b": 0.2}, b={"a": 0.3}), "different values"),
        (lambda: learning(a={"d": 0.2}), "no other random input"),
        (lambda: emo.Study({"a": emo.Random(stats.norm())}, {"f": "min"}), "no design to choose"),
        (lambda: emo.Study({"a": (0, 1)}, {"f": emo.Risk("std")}), "nothing scatters"),
        (lambda: emo.Risk(0.9999), "use a constraint"),
        (lambda: emo.EMO(robust=True, chance=1 - 1e-8), "1 - 1e-7"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()


def test_too_few_samples_for_the_chance_get_a_warning():
    variables = {"a": (0, 1), "load": emo.Random(np.linspace(1, 2, 50))}
    with pytest.warns(UserWarning, match="50 samples of 'load' cannot support a chance of 0.9999"):
        emo.Study(variables, 1, ["g <= 1"], strategy=emo.EMO(robust=True, chance=0.9999))


def test_a_stored_study_has_its_distributions_and_no_pickle(tmp_path):
    variables = {
        "a": emo.Real(0, 1, tolerance=stats.uniform(-0.1, 0.2)),
        "load": emo.Random(stats.gamma(3, scale=2), unit="N"),
        "wind": emo.Random(np.arange(1.0, 30), correlation={"load": 0.3}),
    }
    study = emo.Study(variables, {"f": emo.Risk(0.9, "max")}, path=tmp_path / "a.emo")
    question = snapshot_of(emo.Study.open(study.path)).question
    assert question.space.variables == variables
    assert question.directions == {"f": emo.Risk(0.9, "max")}
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert b"gamma" in stored
    assert b"scipy" not in stored
