"""Files as people have them: labelled, rounded, and from other programs."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import smc
from smc.cli import main
from tests.closeness import approx
from tests.formats.samples import BLOCKS, written

FILES = Path(__file__).with_name("files")
AB = {"a": 0.8, "b": 0.2}
ANSWERS = {
    "prefixed_other_order.csv": AB,
    "labels_from_1.csv": {1: 0.8, 2: 0.2},
    "mrmc.tra": {1: 0.8, 2: 0.2},
    "named_corner.csv": {10: 0.8, 20: 0.2},
    "state_named_total.csv": {"Partial": 0.8, "Total": 0.2},
    "two_plus.csv": {0: 0.25, 1: 0.5, "2+": 0.25},
    "start_state_has_no_column.csv": {"a": 0, "b": 0.8, "c": 0.2},
    "reset_index.csv": {"a": 5 / 19, "b": 11 / 19, "c": 3 / 19},
    "numpy_print.txt": {0: 5 / 19, 1: 11 / 19, 2: 3 / 19},
    "edge_list.csv": AB,
    "storm.drn": {0: 0.8, 1: 0.2},
    "prism_rows.tra": {0: 0.8, 1: 0.2},
    "octave.h5": {0: 14 / 51, 1: 28 / 51, 2: 9 / 51},
    "octave_text_with_cell.mat": {0: 14 / 51, 1: 28 / 51, 2: 9 / 51},
}
TABLES = {
    ",Aa,aa\naa,0.1,0.9\nAa,0.6,0.4\n": {"aa": 0.8, "Aa": 0.2},
    "s,1,-1\n-1,0.1,0.9\n1,0.6,0.4\n": {-1: 0.8, 1: 0.2},
    ",0.5,1.5\n0.5,0.9,0.1\n1.5,0.4,0.6\n": {0.5: 0.8, 1.5: 0.2},
    ",00,01\n00,0.9,0.1\n01,0.4,0.6\n": {"00": 0.8, "01": 0.2},
    '"","X2","X1"\n"1",0.1,0.9\n"2",0.6,0.4\n': {1: 0.8, 2: 0.2},
    '"","not.up","up"\n"up",0.1,0.9\n"not up",0.6,0.4\n': {"up": 0.8, "not up": 0.2},
    ",s2 (t+1),s1 (t+1)\ns1 (t),0.1,0.9\ns2 (t),0.6,0.4\n": {"s1": 0.8, "s2": 0.2},
    ",b,a,All\na,0.1,0.9,1\nb,0.6,0.4,1\nAll,0.7,1.3,2\n": AB,
    "a,b\n0.9,0.1\n0.4,0.6\n": AB,
    ",start,end\nstart,0.9,0.1\nend,0.4,0.6\n": {"start": 0.8, "end": 0.2},
    "source,target,rate\na,b,1\nb,a,4\n": AB,
    "rate;to;from;remark\n0,5;b;a;fails\n2;a;b;is mended\n": AB,
    ",i,j,x\n0,a,b,1\n1,b,a,4\n": AB,
    "prob,t1,t0,note\n0.9,a,a,x\n0.1,b,a,y\n0.4,a,b,x\n0.6,b,b,z\n": AB,
    "from,to,rate\n,,1/h\na,b,1\nb,a,4\nTotal,,5\n": AB,
    '"from","to","rate"\n"1","a","b",1\n"2","b","a",4\n': AB,
    "b,a,s,\n0.1,0.9,a,0\n0.6,0.4,b,1\n": AB,
    ",u\u0308,b\n\u00fc,0.9,0.1\nb,0.4,0.6\n": {"ü": 0.8, "b": 0.2},
    "a b 1\nb a 4\n": AB,
    "20 10 4\n10 20 1\n": {10: 0.8, 20: 0.2},
    "1,1,0.9\n1,2,0.1\n2,1,0.4\n2,2,0.6\n": {1: 0.8, 2: 0.2},
    "from,to,p\n1,2,1\n2,1,0.25\n2,2,0.75\n": {1: 0.2, 2: 0.8},
}


def answer(chain):
    pi = smc.stationary(chain).pi
    return dict(zip(chain.labels or range(len(pi)), pi, strict=True))


@pytest.mark.parametrize("name", ANSWERS)
def test_a_file_gives_its_answer(name):
    assert answer(smc.load(FILES / name)) == approx(ANSWERS[name], rel=1e-14)


@pytest.mark.parametrize("text", TABLES)
def test_a_table_gives_its_answer(tmp_path, text):
    assert answer(smc.load(written(tmp_path, text))) == approx(TABLES[text], rel=1e-14)


def test_numbers_as_labels_are_the_states_values():
    assert smc.stationary(smc.load(FILES / "labels_from_1.csv")).mean() == approx(1.2)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (FILES / "rows_and_columns_differ.csv", "no column for 'a' and no row for 'c'"),
        (FILES / "octave_binary.mat", "Octave's binary format.*save -v7"),
        (",a,b,default\na,.8,.1,.1\nb,.1,.7,.2\n", "'default'.* is empty.*normalise=True"),
        (",a,B\na,.9,.1\nb,.4,.6\n", "no column for 'b' and no row for 'B'"),
        (",sun,rain\nwet,.9,.1\ndry,.4,.6\n", "matched by label"),
        (",a,a\na,.9,.1\na,.4,.6\n", "several rows are labelled 'a'"),
        ("a,a,9\na,b,1\nb,a,4\nb,b,6\n", "counts.*normalise=True"),
        ("from,to,rate\na,b,1\nb,a,-4\n", "line 3 has the negative"),
        ("source,rate\na,1\nb,4\n", "lacks the target"),
        ("from,to\na,b\nb,a\n", "observed moves"),
        ('model = "model.py:build"\n[grid]\nload = [0.1, 0.2]\n', "smc study run"),
        ("import smc\nload = 0.5\n", "Python program"),
        ("0 1 2\n1 2 3\n2 0 1\n", 'format="edges"'),
        ("[[0.5 ... 0.1]\n [0.2 ... 0.3]]\n", "left out in printing"),
        ("dtmc\nmodule m\n x : [0..1];\nendmodule\n", "PRISM language.*exporttrans"),
        ("STATES 2\nTRANSITIONS 3\n1 2 1\n2 1 4\n", "promises 3 transitions"),
        ((FILES / "storm.drn").read_text().replace("CTMC", "MDP"), "choices"),
        ((FILES / "storm.drn").read_text().replace("0 : 4", "0 : 2*p"), "parameters"),
        ((FILES / "storm.drn").read_text().replace("0 : 4", ""), "exit rate 4"),
        (b"RDX3\nX\n\0\0", "write.csv"),
        (b"PAR1\0\0", "Parquet"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, content, words):
    with pytest.raises(smc.SMCError, match=words):
        smc.load(content if isinstance(content, Path) else written(tmp_path, content))


def test_a_misspelt_target_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="no line leaves 'upp'"):
        smc.load(written(tmp_path, "from,to,rate\nup,down,1\ndown,upp,4\n"))


def test_a_data_frame_is_matched_by_label():
    frame = pd.DataFrame({"b": [0.1, 0.6], "a": [0.9, 0.4]}, index=["a", "b"])
    assert answer(smc.FiniteChain(frame)) == approx(AB)
    assert smc.FiniteChain(pd.DataFrame(frame.to_numpy())).labels is None
    counts = pd.crosstab(pd.Series(list("saaab")), pd.Series(list("aaaba")))
    assert answer(smc.FiniteChain(counts, normalise=True)) == approx({"a": 0.75, "b": 0.25, "s": 0})
    with pytest.raises(smc.InvalidChainError, match="no row for 'c'"):
        smc.FiniteChain(frame.rename(columns={"a": "c"}))
    with pytest.raises(smc.InvalidChainError, match="set_index"):
        smc.FiniteChain(frame.reset_index())


def test_six_digits_pass_with_a_warning():
    with pytest.warns(UserWarning, match="by up to 1e-06") as caught:
        pi = smc.stationary(smc.load(FILES / "six_digits.csv")).pi
    assert caught[0].filename == __file__
    assert_allclose(pi, [15 / 47, 20 / 47, 12 / 47], 1e-14)


@pytest.mark.parametrize("form", ["%.4f", "%.4g", "%.5e", "%.6f"])
@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_rounding_is_mended_and_a_typo_is_not(form, time, storage):
    exact = np.random.default_rng(5).uniform(0.1, 1, (9, 9)) ** 3
    exact /= exact.sum(1, keepdims=True)
    if time == "continuous":
        exact = (exact - np.eye(9)) * np.geomspace(1, 1e3, 9)[:, None]
    printed = np.char.mod(form, exact).astype(float)
    with pytest.warns(UserWarning, match="rounding"):
        chain = smc.FiniteChain(storage(printed))
    assert chain.time == time
    assert_allclose(smc.stationary(chain).pi, smc.stationary(smc.FiniteChain(exact)).pi, 2e-3)
    printed[6, 2] = float(form % (printed[6, 2] + 0.01 * np.abs(printed[6]).sum()))
    with pytest.raises(smc.InvalidChainError, match=r"row 6 .*typo"):
        smc.FiniteChain(storage(printed))


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[0.333, 0.333, 0.333]] * 3, "normalise=True"),
        ([[0.333333, 0.666667], [0.5, 0.5001]], "row 1 .*typo"),
        ([[-1001, 1000], [1, -1]], "row 0"),
        ([[90, 10], [40, 60]], "percentages"),
        ([[9, 1], [2, 3]], "counts"),
        ([[0, 2.5], [4, 0]], "fills in the diagonal"),
        ([[2.5, 2.5], [4, 4]], "minus sign"),
        ([[2.5, -2.5], [-4, 4]], "−Q"),
        ([[0.9, 0.4], [0.1, 0.6]], "transposed"),
    ],
)
def test_a_wrong_matrix_gets_its_likely_mistake(matrix, words):
    with pytest.raises(smc.InvalidChainError, match=words):
        smc.FiniteChain(matrix)


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_normalise(storage):
    for matrix, time in (([[9, 1], [2, 3]], None), ([[0, 1], [4, 0]], "continuous")):
        chain = smc.FiniteChain(storage(matrix), time=time, normalise=True)
        assert_allclose(smc.stationary(chain).pi, [0.8, 0.2])
    ending = smc.FiniteChain(storage([[1, 1], [0, 0]]), normalise=True)
    assert_allclose(sp.csr_array(ending.matrix).toarray(), [[0.5, 0.5], [0, 1]])


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_workbooks(tmp_path):
    table = [["A title"], [], [None, None, "b", "a"], [None, "a", 0.1, 0.9], [None, "b", 0.6, 0.4]]
    edges = [["from", "to", "rate"], ["a", "b", 1], ["b", "a", 4]]
    notes = [["Made in", 2024], ["by the second floor"], ["for a talk"], ["and a paper"]]
    assert answer(smc.load(workbook(tmp_path, P=table, notes=notes))) == approx(AB)
    for name in ("one", "two"):
        chain = smc.load(workbook(tmp_path, one=table, two=edges), variable=name)
        assert answer(chain) == approx(AB)
    with pytest.raises(smc.InvalidFileError, match="variable="):
        smc.load(tmp_path / "book.xlsx")
    path = workbook(tmp_path, **dict(zip(("down", "local", "up"), BLOCKS, strict=True)))
    assert_allclose(smc.load(path).blocks, BLOCKS)
    down, local, up = ([["", "x", "y"], ["x", *b[0]], ["y", *b[1]]] for b in BLOCKS)
    path = workbook(tmp_path, down=down, local=local, up=[up[0], up[2], up[1]])
    assert_allclose(smc.load(path).blocks, BLOCKS)
    with pytest.raises(smc.InvalidFileError, match=r"cell B1 .* formula"):
        smc.load(workbook(tmp_path, P=[[0.5, "=1-A1"], [0.5, 0.5]]))
    with pytest.raises(smc.InvalidFileError, match="sheet 'P', row 2 has 'x'"):
        smc.load(workbook(tmp_path, P=[[0.5, 0.5, 0], [0.5, "x", 0], [1, 0, 0]]))


def test_labels_come_back(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts = str(written(tmp_path, ',"a, first",größer\n"a, first",9,1\ngrößer,2,3\n'))
    assert main(["solve", counts, "--normalise", "--json", "-o", "pi.csv", "-o", "pi=p.csv"]) == 0
    assert json.loads(capsys.readouterr().out)["labels"] == ["a, first", "größer"]
    for name in ("pi.csv", "p.csv"):
        saved = pd.read_csv(name, index_col=0)["probability"].to_dict()
        assert saved == approx({"a, first": 0.8, "größer": 0.2})
    assert main(["convert", counts, "P.csv", "--normalise"]) == 0
    assert main(["convert", "P.csv", "P.h5"]) == 0
    assert smc.load("P.h5").labels == ("a, first", "größer")
    smc.save("pi.csv", smc.stationary(smc.load(FILES / "named_corner.csv")))
    assert_allclose(smc.load("pi.csv", "vector"), [0.8, 0.2])
