"""A variant's formulas, and the functions that give parameters, are taken at one point."""

import statistics

import numpy as np
import pytest

import hpccrime
from hpccrime import Balance, InputError
from hpccrime.errors import holding
from hpccrime.fields.inputs import read_inputs
from tests.equations.samples import changed
from tests.support import square

OF_ALL_POINTS = {
    **{
        name: getattr(np, name)
        for name in (
            "mean average median nanmean nanmax nansum sum prod max min std ptp cumsum cumprod "
            "sort argsort argmax flip unique gradient size"
        ).split()
    },
    "roll": lambda a: np.roll(a, 1),
    "norm": np.linalg.norm,
    "dot": lambda a: np.dot(a, a),
    "outer": lambda a: np.multiply.outer(a, a),
    "accumulate": np.add.accumulate,
    "percentile": lambda a: np.percentile(a, 50),
    "of a formula": lambda a: np.mean(np.exp(a) + 1),
    "method": lambda a: a.mean(),
    "method of a copy": lambda a: np.ravel(a).mean(),
    "Python's sum": sum,
    "Python's max": max,
    "statistics": statistics.fmean,
}


def digest(formula):
    variant = changed(lambda u, grad, p: {"crime_rate": formula(u.A, u.rho)})
    return hpccrime.load_case("case1", variant=variant).variant.digest


@pytest.mark.parametrize("name", OF_ALL_POINTS)
def test_what_is_not_taken_at_a_point_is_refused_with_the_reason(name):
    with pytest.raises(InputError, match=r"one point at a time.*as a parameter"):
        digest(lambda a, b: OF_ALL_POINTS[name](a))


def test_the_mean_of_a_gradient_is_refused():
    with pytest.raises(InputError, match=r"np\.mean is not a supported operation .* at one point"):
        changed(lambda u, grad, p: {"B": Balance(flux=-np.mean(grad(u.B)))})


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: np.mean([a, b]),
        lambda a, b: np.average([a, b], weights=[2, 2]),
        lambda a, b: np.sum([a, b], axis=0) / 2,
        lambda a, b: np.array([a, b]).mean(),
        lambda a, b: np.stack([a, b]).mean(axis=0),
        lambda a, b: np.dot([0.5, 0.5], [a, b]),
        lambda a, b: sum([a, b]) / 2,
        lambda a, b: np.where(True, np.real(a) / 2 + np.copy(b) / 2, 0) * 1,
        lambda a, b: np.zeros_like(a) + np.ones(np.shape(a)) * (a + b) / 2,
        lambda a, b: np.full_like(a, a + b) / 2,
    ],
)
def test_several_fields_can_be_joined_at_a_point(formula):
    with holding() as said:
        assert digest(formula) == digest(lambda a, b: (a + b) / 2)
    assert not said


@pytest.mark.parametrize("convert", [lambda a: np.asarray(a) * 1, lambda a: np.array(a).mean()])
def test_an_array_of_one_field_gets_a_warning(convert):
    with holding() as said:
        assert digest(lambda a, b: convert(a) * b) == digest(lambda a, b: a * b)
    assert "its mean, sum or maximum is the field itself" in said[0]


@pytest.mark.parametrize(
    ("function", "is_pointwise"),
    [
        (lambda x, y: 5 + x - np.mean(x), False),
        (lambda x, y: 1 + x / x.max(), False),
        (lambda x, y: np.median(y), False),
        (lambda x, y: np.random.default_rng(0).random(len(x)), False),
        (lambda x, y, t: 1 + t * (y - y.min()), False),
        (lambda x, y, t: 2 + np.sin(t * x) + np.mean([x, y], axis=0), True),
        (lambda x, y: 1, True),
    ],
)
@pytest.mark.parametrize("model", ["pde", "agents"])
def test_a_function_that_would_differ_among_ranks_gets_a_warning(function, is_pointwise, model):
    with holding() as said:
        read_inputs(square({"parameters.generation": function, "model": model}), 2**40)
    warned = [each for each in said if "changes with the number of ranks" in each]
    assert [each.split(":")[0] for each in warned] == ["parameters.generation"] * (not is_pointwise)


def test_such_a_function_gets_a_warning_when_it_sets_a_field():
    with hpccrime.Simulation(square({"model": "lattice"})) as simulation, holding() as said:
        simulation.set_field("rho", lambda x, y: x / np.mean(x))
    assert "rho: its function's value at a node depends on more" in said[0]
