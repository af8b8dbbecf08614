"""The pickles beside this file were made by release f513994, and must never be rewritten."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.released.measures import measures

FOLDER = Path(__file__).parent
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_pickle_loads_and_gives_its_answers(name):
    item = pickle.loads((FOLDER / "pickles" / f"{name}.pickle").read_bytes())
    assert repr(item)
    np.testing.assert_allclose(measures(name, item), EXPECTED[name], rtol=1e-9)
    again = pickle.loads(pickle.dumps(item))
    np.testing.assert_allclose(measures(name, again), EXPECTED[name], rtol=1e-9)
