"""Krieger's estimates of the step and the rate."""

import pickle
import runpy
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import smc
from tests.finite.chains import queue

STUDY = Path(__file__).parents[2] / "studies" / "krieger_table_6.py"


def test_the_rate_is_the_second_eigenvalue_of_the_sweep():
    matrix = queue(12, 0.8)[0].toarray()
    sweep = -np.triu(matrix.T, 1)
    second = np.sort(np.abs(np.linalg.eigvals(np.linalg.solve(np.tril(matrix.T), sweep))))[-2]
    trace = smc.stationary(smc.FiniteChain(matrix), "gauss-seidel", tol=1e-8).trace
    assert np.isnan(trace.rate[:2]).all()
    assert_allclose(trace.rate[-1], second, rtol=1e-4)
    assert_allclose(trace.error[-20:], (trace.step * trace.rate / (1 - trace.rate))[-20:])


def test_table_6_of_the_paper():
    study = runpy.run_path(str(STUDY))
    rows, late = study["rows"](), [500, 1000, 5000, 10000]
    ours = np.array([rows[k].absolute for k in late])
    paper = np.array([study["PAPER"][k] for k in late])
    assert_array_equal(ours[:, 1].round(5), paper[:, 1])
    # The paper does not give its first iterate, which sets the size of the slow mode.
    assert_allclose(ours[:, 0] / paper[:, 0], 1.285, rtol=0.01)
    assert_allclose(rows[10000].relative[1], paper[-1, 1], rtol=2e-5)


def test_the_estimates_are_saved_and_older_traces_have_none(tmp_path):
    result = smc.stationary(smc.FiniteChain(queue(12, 0.8)[0]), "sor")
    smc.save(tmp_path / "pi.h5", result)
    loaded = smc.load(tmp_path / "pi.h5").trace
    assert_array_equal([loaded.step, loaded.rate], [result.trace.step, result.trace.rate])
    older = smc.Trace(result.trace.error, result.trace.seconds)
    del vars(older)["step"], vars(older)["rate"]
    assert pickle.loads(pickle.dumps(older)).rate is None
