"""What was released stays, and what is public is documented."""

import inspect
import re

import pytest
from numpydoc.docscrape import NumpyDocString

from tests import interface
from tests.manual import ROOT

CALLS = dict(interface.public_calls())


def test_nothing_released_is_gone_or_changed():
    assert set(interface.released()) - set(interface.promises()) == set()


def test_everything_public_is_pinned():
    new = set(interface.promises()) - set(interface.released())
    assert new == set(), "if these are meant to be public, run `python -m tests.interface`"


def test_the_api_page_lists_everything():
    listed = re.findall(r"^ +(smc\.[\w.]+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert set(interface.public_objects()) - set(listed) == set()


@pytest.mark.parametrize("name", CALLS)
def test_a_public_call_is_documented(name):
    item = CALLS[name]
    sections = NumpyDocString(inspect.getdoc(item) or "")
    assert sections["Summary"] != [""]
    if (parameters := interface.parameters(item)) is None:
        return
    described = {
        word.strip("* ") for each in sections["Parameters"] for word in each.name.split(",")
    }
    assert described == {each.name for each in parameters}
    signature = inspect.signature(item)
    assert len(str(signature)) < 400
    if not inspect.isclass(item) and signature.return_annotation not in (None, "None"):
        assert sections["Returns"] or sections["Yields"]
    assert any(">>>" in line for line in sections["Examples"])
