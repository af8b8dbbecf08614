"""Markov fluid queues, against their spectral expansions and closed forms."""

import numpy as np

import smc
from tests.corpus.models import Checked, family
from tests.fluid.truth import Spectral, anick_mitra_sondhi, on_off
from tests.truncation import direct


def random_fluid(pick, load):
    """A generator and net rates. The phases lie on a ring, with or without other moves."""
    m, rng = pick(phases=[2, 3, 5, 8]), pick.rng
    moves = np.roll(np.eye(m), 1, 1) + (rng.random((m, m)) < pick(density=[0, 0.3, 1]))
    moves *= 10 ** (-pick(decades_of_moves=[0, 4, 8]) * rng.random((m, m))) * (0.5 + rng.random())
    np.fill_diagonal(moves, 0)
    signs = np.array([1, -1, *rng.choice([1, -1, 0], m - 2)])[rng.permutation(m)]
    rates = signs * (0.5 + rng.random(m)) * 10 ** (pick(decades_of_rates=[0, 8]) * rng.random(m))
    flows = direct(moves) * rates
    rates[rates > 0] *= load * -flows[rates < 0].sum() / flows[rates > 0].sum()
    return moves - np.diag(moves.sum(1)), rates


def compare_joint(report, pi, truth, x, tolerance):
    want = truth.joint(x)
    got = np.array([pi.joint_cdf(x), pi.joint_pdf(x), pi.joint_sf(x)])
    # The truth has about a hundred places, but for the tail of an infinite buffer.
    known = want > (1e-250 if truth.capacity is None and x > pi.mean() else 1e-60)
    report.compare(f"joint form at {x:.3g}", got[known], want[known], tolerance=tolerance)
    marginal, known = np.array([pi.cdf(x), pi.pdf(x), pi.sf(x)]), known.any(1)
    report.compare(f"level {x:.3g}", marginal[known], want.sum(1)[known], tolerance=tolerance)


@family(quick=range(8), cases=120)
def fluid_infinite_buffer(pick):
    generator, rates = random_fluid(pick, pick(load=[1e-6, 0.5, 0.9, 0.999, 1 - 1e-8]))

    def run(report):
        pi, truth = smc.stationary(smc.FluidQueue(generator, rates)), Spectral(generator, rates)
        estimate = pi.diagnostics.error_estimate
        report.compare("mean", pi.mean(), truth.mean(), tolerance=1e-10, estimate=estimate)
        report.compare("empty", pi.empty, truth.joint(0)[0].sum(), tolerance=1e-10)
        for x in pi.isf(pi.sf(0) * np.array([0.999, 0.5, 1e-10, 1e-240])):
            compare_joint(report, pi, truth, x, 1e-9)

    return Checked(run)


@family(quick=range(8), cases=120)
def fluid_finite_buffer(pick):
    generator, rates = random_fluid(pick, pick(load=[0.01, 0.9, 1 - 1e-8, 1, 1.1, 50]))
    capacity = pick(capacity=[1e-3, 1, 30, 1e4, 1e9]) * np.abs(rates / generator.diagonal()).max()

    def run(report):
        pi = smc.stationary(smc.FluidQueue(generator, rates, capacity))
        truth, estimate = Spectral(generator, rates, capacity), pi.diagnostics.error_estimate
        report.compare("mean", pi.mean(), truth.mean(), estimate=estimate)
        atoms = np.array([truth.joint(0)[0].sum(), truth.joint(capacity)[2].sum()])
        known = atoms > 1e-60
        report.compare("atoms", np.array([pi.empty, pi.full])[known], atoms[known])
        for share in (1e-3, 0.37, 0.999):
            compare_joint(report, pi, truth, share * capacity, 1e-9)

    return Checked(run)


@family(quick=range(6), cases=120)
def fluid_psi(pick):
    generator, rates = random_fluid(pick, pick(load=[0.01, 0.9, 1 - 1e-8, 1, 1 + 1e-8, 1.1, 50]))

    def run(report):
        solution = smc.solve(smc.FluidQueue(generator, rates))
        want = Spectral(generator, rates, capacity=1).psi()
        known = want > 1e-60
        report.compare("Psi", solution.Psi[known], want[known], tolerance=1e-10)
        error = np.abs(solution.Psi - want).sum(1).max() / want.sum(1).max()
        if not error <= solution.error_estimate <= 1e-10:
            report.fault("estimate", f"estimate {solution.error_estimate:.1e}, error {error:.1e}")

    return Checked(run)


@family(quick=(1,), cases=12)
def fluid_on_off_sources(pick):
    sources, turn_on = pick(sources=[3, 20, 101]), pick(turn_on=[1 / 128, 0.375, 2.5])
    mean_input = sources * turn_on / (1 + turn_on)
    # With so few binary digits, the rates of the generator are exactly those of the closed form.
    drain = round(2**44 * mean_input / pick(load=[0.8, 0.99, 1 - 1e-8])) / 2**44

    def run(report):
        pi = smc.stationary(smc.FluidQueue(*on_off(sources, turn_on, drain)))
        points = pi.isf(pi.sf(0) * np.array([0.5, 1e-20, 1e-200]))
        mean, tails = anick_mitra_sondhi(sources, turn_on, drain, points)
        report.compare(
            "mean", pi.mean(), mean, tolerance=1e-12, estimate=pi.diagnostics.error_estimate
        )
        report.compare("tail", pi.sf(points), tails, tolerance=1e-10)

    return Checked(run)
