"""Labels that look like formulas or comments, end states without a row, and spoilt cells."""

import csv
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smc
from tests.closeness import approx

RING = np.array([[0.5, 0.5, 0], [0, 0.5, 0.5], [0.25, 0, 0.75]])
AWKWARD = ["=1+1", "+up", "-down", "@home", "#1", "!x", "%y", "'=a", "bus 7 #2", "'tis"]


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("label", AWKWARD)
@pytest.mark.parametrize("place", [0, 2])
def test_a_label_stays_text_and_comes_back_whole(tmp_path, label, place):
    labels = ["a", "b"]
    labels.insert(place, label)
    chain = smc.FiniteChain(RING, labels=labels)
    smc.save(tmp_path / "chain.csv", chain)
    smc.save(tmp_path / "pi.csv", smc.stationary(chain))
    for name in ("chain.csv", "pi.csv"):
        rows = csv.reader((tmp_path / name).read_text().splitlines())
        assert not any(cell[0] in "=+-@" for row in rows for cell in row)
    assert list(smc.load(tmp_path / "chain.csv").labels) == labels
    assert_allclose(smc.load(tmp_path / "pi.csv", "vector"), [0.25, 0.25, 0.5])


@pytest.mark.parametrize("labels", [["#1", "#2", "#3"], ["a", "@b", "c"], ["%a", "b", "=c"]])
def test_such_labels_are_read_from_the_files_of_other_programs(tmp_path, labels):
    frame = pd.DataFrame(RING, labels, labels)
    frame.to_csv(tmp_path / "table.csv")
    edges = frame.stack().rename_axis(["from", "to"]).rename("probability")
    edges[edges > 0].to_csv(tmp_path / "edges.csv")
    for name in ("table.csv", "edges.csv"):
        chain = smc.load(tmp_path / name)
        assert list(chain.labels) == labels
        assert_allclose(smc.stationary(chain).pi, [0.25, 0.25, 0.5])


def test_a_row_that_may_be_a_comment_is_not_dropped_in_silence(tmp_path):
    path = written(tmp_path, "pi.csv", "state,probability\na,0.25\nb,0.25\n#1,0.5\n")
    with pytest.warns(UserWarning, match="line 4 starts with #"):
        smc.load(path, "vector")


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!"])
def test_a_spoilt_first_entry_is_named_by_its_line(tmp_path, cell):
    text = f",sun,cloud,rain\nsun,{cell},0.2,0.1\ncloud,0.3,0.4,0.3\nrain,0.2,0.35,0.45\n"
    with pytest.raises(smc.InvalidFileError, match=r"line 2 .* column 2"):
        smc.load(written(tmp_path, "weather.csv", text))


def test_a_formula_that_gives_empty_text_is_an_empty_cell(tmp_path):
    book = openpyxl.Workbook()
    check = '=IF(SUM(B2:C2)=1,"","check")'
    for row in [None, "a", "b"], ["a", 0.9, 0.1, None, check], ["b", 0.4, 0.6, None, check]:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    never_computed = rb'<c r="(E\d)"><f>(.*?)</f><v ?/?>(</v>)?'
    as_excel_saves_it = rb'<c r="\1" t="str"><f>\2</f><v></v>'
    with zipfile.ZipFile(buffer) as old, zipfile.ZipFile(tmp_path / "p.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(never_computed, as_excel_saves_it, old.read(name)))
    assert_allclose(smc.stationary(smc.load(tmp_path / "p.xlsx")).pi, [0.8, 0.2])


def test_counted_journeys_end_in_states_that_no_line_leaves(tmp_path):
    text = "from,to,count\nhome,cart,4\nhome,left,12\ncart,home,1\ncart,paid,3\n"
    with pytest.warns(UserWarning, match="no line leaves 'left', 'paid'"):
        chain = smc.load(written(tmp_path, "journeys.csv", text), normalise=True)
    assert smc.hitting_probabilities(chain, ["paid"])[0] == approx(3 / 16 / (1 - 1 / 16), rel=1e-14)


def test_end_states_are_no_sign_of_continuous_time(tmp_path):
    path = written(tmp_path, "tree.tra", "5 4\n0 1 0.5\n0 2 0.5\n1 3 0.25\n1 4 0.75\n")
    with pytest.warns(UserWarning, match=r"taken as probabilities|no line leaves 2, 3, 4") as said:
        chain = smc.load(path)
    assert len(said) == 2
    assert smc.transient(chain, 0, 2).pi[4] == approx(0.375, rel=1e-14)
    assert smc.load(path, time="continuous").time == "continuous"


def test_an_interval_model_is_refused_as_one(tmp_path):
    text = (
        "@type: DTMC\n@nr_states\n2\n@model\nstate 0 init\n\taction 0\n\t\t0 : [0.2, 0.6]\n"
        "\t\t1 : [0.4, 0.8]\nstate 1\n\taction 0\n\t\t1 : [1, 1]\n"
    )
    with pytest.raises(smc.InvalidFileError, match="line 7 has the interval"):
        smc.load(written(tmp_path, "a.drn", text))
