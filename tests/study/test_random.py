"""Models that draw random numbers."""

import numpy as np
import pytest

import smc
from smc.study import Study, load, merge, run
from tests.study.helpers import column, command, own_study, write_study

MODEL = """
import time
import numpy as np
import smc

np.random.seed(1)
SHARED = np.random.default_rng(1)

def queue(load):
    time.sleep(0.002)
    return smc.QBD([[1.0]], [[-1.0 - load]], [[load]])

def build(number, rng, scale=1.0):
    return queue(rng.random() * scale)

def from_numpy(number):
    return queue(np.random.random())

def from_module(number):
    return queue(SHARED.random())

def noise(pi, rng):
    return rng.spawn(1)[0].random()
"""


def random_study(folder, model="build", numbers=range(24), top="seed = 5", **grid):
    measures = ["drift", "model.py:noise"] if model == "build" else ["drift"]
    path = write_study(
        folder, grid | {"number": list(numbers)}, top=top, measures=measures, check=True
    )
    path.write_text(path.read_text().replace(":build", f":{model}"))
    (folder / "model.py").write_text(MODEL)
    return path


def drawn(path, output, **options):
    run(path, output, **options)
    return load(output)["drift"].tolist()


@pytest.mark.parametrize("model", ["from_numpy", "from_module"])
def test_workers_do_not_repeat_each_others_numbers(tmp_path, model):
    path = random_study(tmp_path, model, range(100), top="")
    assert len(set(drawn(path, tmp_path / "out.h5", jobs=4))) == 100


@pytest.mark.parametrize("draw", ["np.random.default_rng().random()", "np.random.random()"])
def test_what_the_import_draws_without_a_seed_is_the_same_in_every_worker(tmp_path, draw):
    source = f"""
        import numpy as np
        LOAD = {draw}
        def build(x):
            open(f"{tmp_path}/{{os.getpid()}}.pid", "w").close()
            while sum(name.endswith(".pid") for name in os.listdir("{tmp_path}")) < 2:
                time.sleep(0.01)
            return queue(LOAD)
    """
    run(own_study(tmp_path, source), tmp_path / "out.h5", jobs=2)
    first, second = column(tmp_path / "out.h5")
    assert first == second > 0


def test_a_point_has_the_same_numbers_however_it_is_run(tmp_path):
    path = random_study(tmp_path)
    alone = drawn(path, tmp_path / "alone.h5")
    assert len(set(alone)) == 24
    assert drawn(path, tmp_path / "jobs.h5", jobs=3) == alone
    for index in range(3):
        run(path, tmp_path / "shards.h5", shard=(index, 3))
    merge(tmp_path / "shards.h5")
    run(path, tmp_path / "resumed.h5", shard=(1, 2))
    run(path, tmp_path / "resumed.h5")
    code, printed = command(tmp_path, ranks=2)
    assert code == 0, printed
    noise = load(tmp_path / "alone.h5")["noise"]
    assert not np.isclose(noise, np.add(alone, 1)).any()
    for name in ("shards", "resumed", "out"):
        with load(tmp_path / f"{name}.h5") as results:
            assert results["drift"].tolist() == alone
            np.testing.assert_array_equal(results["noise"], noise)


def test_the_numbers_depend_on_the_seed_and_the_parameters_only(tmp_path):
    def of(**changes):
        return drawn(random_study(tmp_path, **changes), tmp_path / "out.h5", overwrite=True)

    first = of(numbers=[1, 2, 3])
    assert of(numbers=[9, 3.0, 1])[1:] == [first[2], first[0]]
    assert of(numbers=[1, 2, 3], scale=[0.5, 1])[3:] == first
    assert set(of(numbers=[1, 2, 3], top="seed = 6")).isdisjoint(first)
    assert of(numbers=[1], top="") == of(numbers=[1], top="seed = 0")


def test_the_seed_also_holds_for_numpys_global_numbers(tmp_path):
    study = Study.from_file(random_study(tmp_path, "from_numpy"))
    np.random.seed(3)  # noqa: NPY002
    alone = drawn(study, tmp_path / "alone.h5")
    assert np.random.random() == np.random.RandomState(3).random()  # noqa: NPY002
    assert drawn(study, tmp_path / "jobs.h5", jobs=2) == alone
    assert len(set(alone)) == 24


@pytest.mark.parametrize("seed", [-1, 0.5, "five", True])
def test_a_seed_is_a_whole_number(seed):
    with pytest.raises(smc.InvalidOptionError, match="seed must be a whole number"):
        Study("smc.models:m_m_1", seed=seed)
