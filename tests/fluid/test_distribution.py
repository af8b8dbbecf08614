"""The stationary distribution of a fluid queue."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import smc
from tests import values
from tests.closeness import approx
from tests.fluid.truth import Spectral, anick_mitra_sondhi, on_off

SWITCH = [[-1.0, 1], [1, -1]]
GENERATOR = np.array([[-3.0, 1, 2, 0], [0.5, -1, 0, 0.5], [1, 0, -1.25, 0.25], [2, 2, 0, -4]])
INPUT, OUTPUT = np.array([3.0, 0.5, 1, 2]), np.array([1.0, 3, 1, 0])


def of(*arguments, **keywords):
    return smc.stationary(smc.FluidQueue(*arguments, **keywords))


def test_one_source_has_an_exponential_tail():
    pi, x = of(SWITCH, [-2, 1]), np.array([0, 1e-9, 1, 1150])
    assert_allclose(pi.sf(x), 0.75 * np.exp(-x / 2), rtol=1e-12)
    assert_allclose(pi.pdf(x), 0.375 * np.exp(-x / 2), rtol=1e-12)
    assert_allclose([pi.moment(3), pi.var(), pi.empty], [36, 3.75, 0.25], rtol=1e-14)
    assert_allclose(pi.ppf([0.2, 0.625]), [0, 2 * np.log(2)], rtol=1e-14)
    assert pi.isf(0.75e-250) == approx(500 * np.log(10), rel=1e-13)
    assert pi.solution.decay == smc.caudal(pi.chain) == approx(np.exp(-0.5), rel=1e-14)
    assert (pi.full, pi.loss_rate, pi.support()) == (0, 0, (0, np.inf))


@pytest.mark.parametrize(
    ("turn_on", "load"), [(0.375, 0.9), (1 / 16, 0.2), (0.375, 1 - 1e-8)], ids=str
)
def test_five_hundred_sources_against_the_closed_form(turn_on, load):
    drain = round(2**42 * 500 * turn_on / (1 + turn_on) / load + 2**20) / 2**42
    pi = of(*on_off(500, turn_on, drain))
    points = np.append(0, pi.isf([pi.sf(0) / 2, 1e-100, 1e-250]))
    mean, tails = anick_mitra_sondhi(500, turn_on, drain, points, digits=500)
    assert abs(pi.mean() / mean - 1) <= pi.diagnostics.error_estimate < 1e-10
    assert_allclose(pi.sf(points), tails, rtol=1e-10)
    assert_allclose(pi.joint_sf(points).sum(1), tails, rtol=1e-10)


def test_a_large_buffer_is_like_an_infinite_one_far_below_its_capacity():
    generator, rates = on_off(60, 0.375, 20)
    finite, infinite = of(generator, rates, 1e6), of(generator, rates)
    x = infinite.isf([0.1, 1e-30, 1e-250])
    assert_allclose(finite.sf(x), infinite.sf(x), rtol=1e-10)
    assert_allclose(finite.isf([0.1, 1e-30, 1e-250]), x, rtol=1e-12)
    assert_allclose(finite.joint_pdf(x[:2]), infinite.joint_pdf(x[:2]), rtol=1e-10)
    assert_allclose(finite.joint_cdf(x[:2]), infinite.joint_cdf(x[:2]), rtol=1e-10)
    assert finite.moment(30) == approx(infinite.moment(30), rel=1e-11)


@pytest.mark.parametrize("capacity", [1e-12, 3, 1e12])
def test_at_load_one_a_symmetric_buffer_is_uniform_between_its_atoms(capacity):
    pi, atom = of(SWITCH, [-1, 1], capacity), 0.5 / (1 + capacity)
    assert_allclose([pi.empty, pi.full, pi.loss_rate], atom, rtol=1e-13)
    assert_allclose(pi.pdf(capacity * np.array([0, 0.3, 0.99])), 2 * atom, rtol=1e-13)
    assert pi.var() == approx(atom * capacity**2 * (1 / 2 + capacity / 6), rel=1e-12)
    assert (pi.ppf(atom / 2), pi.isf(atom / 2), pi.sf(capacity)) == (0, capacity, 0)


@pytest.mark.parametrize("capacity", [None, 3])
@pytest.mark.parametrize(("pace", "speed"), [(1e150, 1e-100), (1e-150, 1e100), (1e-150, 1e-100)])
def test_the_units_of_time_and_of_fluid_do_not_matter(pace, speed, capacity):
    unit, rates = speed / pace, INPUT - OUTPUT
    scaled = of(GENERATOR * pace, rates * speed, capacity and capacity * unit)
    pi = of(GENERATOR, rates, capacity)
    assert scaled.mean() / unit == approx(pi.mean(), rel=1e-13)
    assert scaled.median() / unit == approx(pi.median(), rel=1e-12)
    assert_allclose(scaled.joint_sf(unit), pi.joint_sf(1), rtol=1e-13)
    assert_allclose(scaled.joint_cdf(unit), pi.joint_cdf(1), rtol=1e-13)
    assert_allclose(scaled.joint_pdf(unit) * unit, pi.joint_pdf(1), rtol=1e-13)


def test_an_overloaded_buffer_mirrors_a_light_one():
    light, heavy = (of(GENERATOR, sign * (INPUT - OUTPUT), 1e9) for sign in (1, -1))
    assert heavy.full == approx(light.empty, rel=1e-13)
    assert heavy.var() == approx(light.var(), rel=1e-12)
    assert heavy.cdf(1e9 - 64) == approx(light.sf(64), rel=1e-6)


@pytest.mark.parametrize("capacity", [None, 4.0])
def test_quantiles_expectations_and_samples_agree_with_the_distribution(capacity):
    pi, q = of(GENERATOR, INPUT - OUTPUT, capacity), np.array([0.4, 0.5, 0.8])
    truth = Spectral(GENERATOR, INPUT - OUTPUT, capacity)
    assert_allclose([truth.joint(x)[0].sum() for x in pi.ppf(q)], q, rtol=1e-12)
    assert_allclose([truth.joint(x)[2].sum() for x in pi.isf(1 - q)], 1 - q, rtol=1e-12)
    assert pi.expect(np.square) == approx(pi.moment(2), rel=1e-9)
    assert pi.rvs(20_000, rng=0).mean() == approx(truth.mean(), rel=0.03)
    assert_allclose(pi.joint_cdf([np.inf, -1]), [pi.phase_marginal(), np.zeros(4)], rtol=1e-15)
    assert pi.joint_sf([[1, 2, 3]]).shape == (1, 3, 4)


@pytest.mark.parametrize("capacity", [None, 2.0])
def test_phases_that_are_left_for_good_play_no_part(capacity):
    generator = [[-1, 1, 0, 0], [1, -1, 0, 0], [0, 2, -3, 1], [1, 0, 1, -2]]
    pi, plain = of(generator, [-2, 1, 5, -1], capacity), of(SWITCH, [-2, 1], capacity)
    assert_allclose(pi.joint_sf(1), [*plain.joint_sf(1), 0, 0], rtol=1e-13)
    assert pi.mean() == approx(plain.mean(), rel=1e-13)


@pytest.mark.parametrize(
    ("generator", "rates", "capacity", "level"),
    [
        (SWITCH, [-1, 0], None, 0),
        (SWITCH, [-1, -2], 5, 0),
        (SWITCH, [1, 0], 5, 5),
        ([[0]], [-1], None, 0),
        ([[-1, 1], [0, 0]], [1, -1], None, 0),
        ([[-1, 1], [0, 0]], [-1, 1], 5, 5),
    ],
)
def test_a_level_that_moves_one_way_stays_at_its_end(generator, rates, capacity, level):
    pi = of(generator, rates, capacity)
    assert [pi.mean(), pi.var(), pi.median(), *pi.support()] == [level, 0, level, level, level]
    assert pi.empty + pi.full == approx(1, rel=1e-15)
    assert_allclose(pi.joint_cdf(5), pi.phase_marginal(), rtol=1e-15)
    assert pi.summary()["error_estimate"] < 1e-12


def test_a_loose_tolerance_shows_in_the_estimate():
    generator, rates = on_off(20, 0.375, 6.5)
    loose = smc.stationary(smc.FluidQueue(generator, rates), tol=1e-3)
    error = abs(loose.mean() / anick_mitra_sondhi(20, 0.375, 6.5, [])[0] - 1)
    assert 1e-12 < error <= loose.diagnostics.error_estimate < 100 * error


def test_the_sojourn_time_with_changing_output_against_its_definition():
    """P(time > t) is the chance that less than the level which a drop finds leaves within t."""
    pi = of(GENERATOR, input_rates=INPUT, output_rates=OUTPUT)
    truth, time = Spectral(GENERATOR, INPUT - OUTPUT), pi.sojourn_time()
    throughput = pi.phase_marginal() @ INPUT
    for t in (0, 0.7, 30):
        # Each mode exp(z x) of the tail meets the transform of the output, exp((Q + z R) t).
        want = 0
        for k, weight in zip(truth.used, truth.weights, strict=True):
            mode = np.array([complex(-weight * truth.modes[k, j]) for j in range(4)])
            transform = expm((GENERATOR + complex(truth.roots[k]) * np.diag(OUTPUT)) * t)
            want += (mode * INPUT) @ transform.sum(1) / throughput
        assert time.sf(t) == approx(want.real, rel=1e-11)
    error = abs(time.mean() * throughput / truth.mean() - 1)
    assert error <= time.diagnostics.error_estimate < 1e-12


@pytest.mark.parametrize("capacity", [None, 2.0])
def test_the_sojourn_time_with_constant_output_is_the_level_that_drops_find(capacity):
    pi = of(GENERATOR, capacity=capacity, input_rates=INPUT, output_rates=2)
    truth, time = Spectral(GENERATOR, INPUT - 2, capacity), pi.sojourn_time()
    throughput = pi.phase_marginal() @ INPUT - pi.loss_rate
    assert time.cdf(0.5) == approx(truth.joint(1)[0] @ INPUT / throughput, rel=1e-13)
    assert time.pdf(0.5) == approx(2 * truth.joint(1)[1] @ INPUT / throughput, rel=1e-13)
    assert time.ppf(time.cdf(0.5)) == approx(0.5, rel=1e-12)
    assert pickle.loads(pickle.dumps(time)).mean() == approx(truth.mean() / throughput, rel=1e-13)


@pytest.mark.parametrize("capacity", [None, 2.0])
def test_it_is_a_value(capacity):
    questions = [
        lambda pi: pi.sf([1, 300]),
        lambda pi: pi.joint_cdf(1.5),
        lambda pi: [pi.var(), pi.diagnostics.error_estimate, pi.sojourn_time().sf(0.5)],
        lambda pi: pickle.loads(pickle.dumps(pi)).mean(),
    ]
    values.assert_is_a_value(
        lambda: of(GENERATOR, capacity=capacity, input_rates=INPUT, output_rates=2), questions, 0
    )


def test_refusals_name_their_remedy():
    for rates in ([-1, 1], [-1, 2]):
        with pytest.raises(smc.NotErgodicError, match="give a capacity"):
            of(SWITCH, rates)
    with pytest.raises(smc.InvalidOptionError, match="input_rates="):
        of(SWITCH, [-2, 1]).sojourn_time()
    with pytest.raises(smc.InvalidOptionError, match="Little"):
        of(GENERATOR, capacity=1, input_rates=INPUT, output_rates=OUTPUT).sojourn_time()
    with pytest.raises(smc.InvalidOptionError, match="continuous"):
        of(SWITCH, [-2, 1]).probability((0, 0))
    generator, rates = on_off(120, 0.375, 0)
    with pytest.raises(smc.SizeLimitError, match="mean input rate"):
        of(generator, input_rates=rates, output_rates=40 + rates / 100).sojourn_time()
