from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import smc
from smc._registry import kind_of
from tests.cases import CASES, SKIP_FREE, chain_of
from tests.closeness import approx
from tests.formats.samples import BLOCKS, P, assert_same_chain, chains, full, written

CHAINS = chains()
WITH_NAMES = ("hdf5", "mat", "mat73", "npz")
OF_ARRAYS = ("matlab", "csv", "fortran", "fortran-compact", "fortran-stack", "sparse", "mtx", "npy")


@pytest.mark.parametrize("format", WITH_NAMES)
@pytest.mark.parametrize("name", CHAINS)
def test_whole_chains_need_no_kind(tmp_path, name, format):
    smc.save(tmp_path / "file", CHAINS[name], format)
    assert_same_chain(smc.load(tmp_path / "file"), CHAINS[name])


@pytest.mark.parametrize("format", [*OF_ARRAYS, "folder"])
@pytest.mark.parametrize("name", ["qbd", "qbd-rates", "mg1", "gim1", "finite", "finite-sparse"])
def test_repeating_blocks(tmp_path, name, format):
    smc.save(tmp_path / "file", CHAINS[name], format)
    assert_same_chain(
        smc.load(tmp_path / "file", kind_of(CHAINS[name])), CHAINS[name], labels=False
    )


@pytest.mark.parametrize("name", ["qbd-boundary", "mg1-boundary", "gim1-boundary"])
def test_a_boundary_is_kept_or_the_save_refused(tmp_path, name):
    chain = CHAINS[name]
    smc.save(f"{tmp_path}/blocks/", chain)
    assert_same_chain(smc.load(tmp_path / "blocks", kind_of(chain)), chain)
    with pytest.raises(smc.InvalidOptionError, match="boundary would be lost"):
        smc.save(tmp_path / "A.txt", chain)
    for format in ("matlab", "fortran", "fortran-stack", "sparse", "mat"):
        parts = {
            n: tmp_path / n for n in ("blocks_", "boundary_local", "boundary_up", "boundary_down")
        }
        for part, path in parts.items():
            smc.save(path, getattr(chain, part.rstrip("_")), format)
        assert_same_chain(smc.load(parts.pop("blocks_"), kind_of(chain), **parts), chain)


@pytest.mark.parametrize("format", [*OF_ARRAYS, *WITH_NAMES])
def test_arrays_of_every_small_shape_keep_every_bit(tmp_path, format):
    random, path = np.random.default_rng(7), tmp_path / "file"
    shapes = [(n,) for n in range(1, 6)] + [(r + 1, c + 1) for r, c in np.ndindex(4, 4)]
    for shape in shapes + [(k + 1, m + 1, m + 1) for k, m in np.ndindex(4, 3)]:
        if format == "fortran-compact" and len(shape) == 2 and shape[0] != shape[1]:
            continue
        # Small whole numbers are the ones that could pass for a header.
        for array in (random.normal(size=shape) ** 99, random.integers(0, 4, shape)):
            smc.save(path, array, format)
            got = smc.load(path, ("vector", "matrix", "blocks")[len(shape) - 1])
            assert_array_equal(full(got), array, strict=array.dtype == float)


def test_formats_of_one_class(tmp_path):
    absorbing = smc.FiniteChain([[-1, 1, 0], [0, 0, 0], [0, 0, 0]])
    for chain in (CHAINS["finite"], CHAINS["finite-sparse"], absorbing):
        for format in ("prism", "storm"):
            smc.save(tmp_path / "a.tra", chain, format)
            assert_same_chain(smc.load(tmp_path / "a.tra"), chain, labels=False)
    smc.save(tmp_path / "mam", CHAINS["qbd-rates"], "mamsolver")
    assert_same_chain(smc.load(tmp_path / "mam"), CHAINS["qbd-rates"])


def test_eight_digits_still_give_a_chain(tmp_path):
    for case in CASES.values():
        if case["kind"] in SKIP_FREE:
            blocks = chain_of(case).blocks
            smc.save(tmp_path / "A.txt", blocks, digits=8)
            got = smc.load(tmp_path / "A.txt", case["kind"]).blocks
            np.testing.assert_allclose(got, blocks, rtol=0, atol=2e-7 * np.abs(blocks).max())
    smc.save(tmp_path / "third.txt", [1 / 3], digits=8)
    assert (tmp_path / "third.txt").read_text() == " 3.3333333e-01\n"


def assert_same_result(got, want):
    assert type(got) is type(want)
    assert_same_chain(got.chain, want.chain)
    if isinstance(want, smc.LevelDistribution):
        assert got.mean() == want.mean() and got.sf(500) == want.sf(500)
        got, want = got.solution, want.solution
    for name, value in vars(want).items():
        if name == "trace":
            for field, column in vars(value).items():
                assert_array_equal(getattr(got.trace, field), column, field)
        # Whether small entries are accurate is not taken from a file, but looked at again.
        elif name not in ("chain", "diagnostics", "_has_accurate_entries"):
            assert_array_equal(getattr(got, name), value, name)


@pytest.mark.parametrize("name", CHAINS)
def test_hdf5_gives_back_solutions_and_distributions(tmp_path, name):
    pi = smc.stationary(CHAINS[name], "gauss-seidel" if name == "finite" else "auto")
    for result in (pi, pi.solution or pi):
        smc.save(tmp_path / "a.h5", result)
        assert_same_result(smc.load(tmp_path / "a.h5"), result)
        assert_same_chain(smc.load(tmp_path / "a.h5", "chain"), CHAINS[name])


@pytest.mark.parametrize("format", ["fortran", "fortran-compact", "folder", *WITH_NAMES])
def test_g_r_and_u(tmp_path, format):
    solution = smc.solve(CHAINS["qbd"])
    smc.save(tmp_path / "out", solution, format)
    for name in "GRU":
        assert_array_equal(smc.load(tmp_path / "out", variable=name), getattr(solution, name))


def test_pi_is_the_levels_end_to_end(tmp_path):
    pi = smc.stationary(CHAINS["qbd-boundary"])
    smc.save(tmp_path / "pi.txt", pi, levels=3)
    assert_array_equal(np.loadtxt(tmp_path / "pi.txt"), [*pi.level(0), *pi.level(1), *pi.level(2)])
    smc.save(tmp_path / "pi.txt", pi)
    assert 0 < 1 - np.loadtxt(tmp_path / "pi.txt").sum() < 1.01e-12


def test_a_very_long_tail_needs_levels_except_in_hdf5(tmp_path):
    pi = smc.stationary(smc.QBD([[1]], [[-2 + 1e-8]], [[1 - 1e-8]]))
    with pytest.raises(smc.SizeLimitError, match="levels="):
        smc.save(tmp_path / "pi.txt", pi)
    smc.save(tmp_path / "pi.h5", pi)
    assert smc.load(tmp_path / "pi.h5").mean() == pi.mean()


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("version_1/*.h5")), ids=lambda p: p.stem
)
def test_files_of_version_1_stay_readable(path):
    result = smc.load(path)
    assert_same_chain(result.chain, CHAINS[path.stem])
    fresh = smc.stationary(CHAINS[path.stem])
    measure = (lambda pi: pi.pi) if "finite" in path.stem else (lambda pi: pi.mean())
    assert measure(result) == approx(measure(fresh), rel=1e-10)


def test_a_later_version_is_refused(tmp_path):
    smc.save(tmp_path / "a.h5", CHAINS["qbd"])
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.attrs["format_version"] = 3
    np.savez(tmp_path / "a.npz", format_version=3, kind="finite", matrix=P)
    for name in ("a.h5", "a.npz"):
        with pytest.raises(smc.InvalidFileError, match=r"version 3.*Upgrade"):
            smc.load(tmp_path / name)


def test_a_large_sparse_chain_is_never_made_dense(tmp_path):
    n = 30_000
    chain = smc.FiniteChain(sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n))
    for format in ("mtx", "prism", "sparse", *WITH_NAMES):
        smc.save(tmp_path / "a", chain, format)
        assert (smc.load(tmp_path / "a").matrix != chain.matrix).nnz == 0
    with pytest.raises(smc.SizeLimitError):
        smc.save(tmp_path / "a.csv", chain)
    assert (sp.load_npz(tmp_path / "a") != chain.matrix).nnz == 0


@pytest.mark.parametrize(
    ("name", "obj", "options", "message"),
    [
        ("a.txt", smc.solve(CHAINS["qbd"]), {}, "one array"),
        ("a.tra", CHAINS["qbd"], {}, "only a FiniteChain"),
        ("a.txt", CHAINS["qbd"], {"format": "mamsolver"}, "continuous time"),
        ("a.txt", P[:2], {"format": "fortran-compact"}, "square"),
        ("a.xyz", P, {}, "suffix"),
        ("a.txt", P, {"format": "excel"}, "Choose from"),
        ("a.txt", P, {"digits": 0}, "from 1 to 17"),
        ("a.npy", P, {"digits": 8}, "every bit"),
        ("a.txt", P, {"levels": 8}, "distribution"),
        ("a.txt", "text", {}, "array of numbers"),
        ("a.txt", [[np.nan]], {}, "NaN"),
        ("a.mat", {"../x": P}, {}, "cannot name"),
        ("a.h5", smc.FiniteChain([[1]], labels=[object()]), {}, "label"),
    ],
)
def test_a_refused_save_leaves_the_old_file(tmp_path, name, obj, options, message):
    path = written(tmp_path, "old", name)
    with pytest.raises(smc.InvalidOptionError, match=message):
        smc.save(path, obj, **options)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_saving_a_folder_drops_stale_blocks_but_no_other_file(tmp_path):
    smc.save(tmp_path / "A", CHAINS["mg1"], "folder")
    smc.save(tmp_path / "A", BLOCKS)
    assert_array_equal(smc.load(tmp_path / "A", "blocks"), BLOCKS)
    with pytest.raises(smc.InvalidOptionError, match="also holds A00001"):
        smc.save(tmp_path / "A", smc.solve(CHAINS["qbd"]))
    written(tmp_path / "A", "mine", "thesis.tex")
    with pytest.raises(smc.InvalidOptionError, match=r"thesis\.tex"):
        smc.save(tmp_path / "A", BLOCKS)


@pytest.mark.parametrize("format", ["hdf5", "mat", "npz"])
def test_a_transient_distribution_never_comes_back_as_a_stationary_one(tmp_path, format):
    for chain, start in ((smc.QBD(2, -3, 1), (4, 0)), (smc.FiniteChain([[-1, 1], [2, -2]]), 1)):
        smc.save(tmp_path / "file", smc.transient(chain, start, 0.5), format)
        saved = smc.load(tmp_path / "file")
        assert saved["at_time"].item() == 0.5
        assert saved["pi"].ravel()[1] == smc.transient(chain, start, 0.5).pmf(1)


def test_what_events_see_is_saved_without_a_time(tmp_path):
    chain = smc.models.explore([0], lambda state: [(1 - state, 1.0 + state, f"from {state}")])
    smc.save(tmp_path / "a.npz", smc.models.seen_by(smc.stationary(chain), "from 1"))
    with np.load(tmp_path / "a.npz") as saved:
        assert (saved["pi"].ravel().tolist(), "at_time" in saved) == ([0, 1], False)


def test_saving_a_chain_from_rules_says_that_its_labels_are_lost(tmp_path):
    def rules(state):
        return [((state[0] + 1,), 1.0), ((state[0] - 1,), 2.0 * (state[0] > 0))]

    pi = smc.stationary(smc.models.explore([(0,)], rules, level=0, repeats_from=2))
    with pytest.warns(UserWarning, match="does not keep the rules' states"):
        smc.save(tmp_path / "a.h5", pi)
    assert round(smc.load(tmp_path / "a.h5").mean(), 12) == 1
