"""Matrices as spreadsheets, pandas, R and people write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import smc
from tests.formats.samples import BLOCKS, P, written

WANT = [[0.25, 0.75], [1.0, 0.0]]


@pytest.mark.parametrize(
    "text",
    [
        "0,25;0,75\n1;0\n",
        "0,25 0,75\n1 0\n",
        "0,25\t0,75\n1\t0\n",
        '"0,25","0,75"\n"1","0"\n',
        "sep=;\n0.25;0.75;\n1;0;\n;;\n",
        "0.25, 0.75\n1, 0",
        "0.25,\t0.75\n1,\t0",
        "\t0.25\t\t0.75\n\t1\t\t\t0\n",
        "2.5D-01 7.5d-1\n1.D0 0.0Q+00\n",
        "０．２５ ０．７５\n１ ０\n",
        "[[0.25 0.75]\n [1.   0.  ]]\n",
        "array([[0.25,\n   0.75],\n [1.  , 0.  ]], dtype=float32)",
        "P = [0.25, 0.75; 1, 0];\n",
        "P = [1/4 ...\n 3/4 % the first row\n 1 0]\n",
        "     [,1] [,2]\n[1,] 0.25 0.75\n[2,] 1.00 0.00\n",
        "1/4 3/4\n1 0\n",
        "25%;75 %\n100%;0%\n",
        "0.25\xa00.75\n1 \u22120\n",
        "0.25 0.75 % first row\n1 0 # second\n",
        "```\n0.25 0.75\n1 0\n```\n",
        "Matrix 3\n0.25 0.75\n1 0\n",
        "Exported,2024\nBy,somebody\n\n0.25,0.75\n1,0\n",
        "The chain at load 0.8\n0.25 0.75\n1 0\n",
        "a,b\n0.25,0.75\n1,0\n",
        "state 1\t0.25\t0.75\nstate 2\t1\t0\n",
        "0_1 0.25 0.75\n1_0 1 0\n",
        "from\\to;1;2\n1;0,25;0,75\n2;1;0\n",
        ",10,20\n10,0.25,0.75\n20,1,0\n",
        ",0,1\nx,0.25,0.75\ny,1,0\n",
        '"V1" "V2"\n"1" 0.25 0.75\n"2" 1 0\n',
        '"","V1","V2"\n"1",0.25,0.75\n"2",1,0\n',
        '"(0, 1)",0.25,0.75\n"(1, 0)",1,0\n',
        "state,x,y,sum\nx,0.25,0.75,1\ny,1,0,1\nTotal,1.25,0.75,2\n",
        "state,x,y,note\nx,0.25,0.75,fine\ny,1,0,good\n",
        "y,x,state\n0.75,0.25,x\n0,1,y\n",
        "state,some,none\nsome,0.25,0.75\nnone,1,0\n",
    ],
)
@pytest.mark.parametrize("kind", ["matrix", None])
def test_the_same_matrix(tmp_path, text, kind):
    got = smc.load(written(tmp_path, text), kind)
    assert_array_equal(got if kind else got.matrix, WANT)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, None])
def test_tables_from_pandas(tmp_path, index, header, options):
    for matrix, kind in ((P, "finite"), (np.array(WANT), "finite"), (np.hstack(BLOCKS), "qbd")):
        frame = pd.DataFrame(matrix)
        how = {"index": index, "header": header}
        text = frame.to_string(**how) if options is None else frame.to_csv(**how, **options)
        chain = smc.load(written(tmp_path, text), kind)
        assert_array_equal(chain.matrix if kind == "finite" else np.hstack(chain.blocks), matrix)


@pytest.mark.parametrize("separator", [" ", "\t", ";", ","])
@pytest.mark.parametrize("decimal", ".,")
def test_long_lines(tmp_path, separator, decimal):
    matrix = np.random.default_rng(3).normal(size=(30, 90)) * 1e-3
    for digits in range(8, 17):
        text = pd.DataFrame(matrix).to_csv(
            sep=separator, decimal=decimal, float_format=f"%.{digits}e", header=False, index=False
        )
        np.testing.assert_allclose(smc.load(written(tmp_path, text), "matrix"), matrix, 1e-8)


def test_row_labels_become_the_labels_of_states(tmp_path):
    text = ";größer;b\ngrößer;0,25;0,75\nb;1;0\n"
    for encoding in ("utf-8", "cp1252", "utf-16"):
        assert smc.load(written(tmp_path, text.encode(encoding))).labels == ("größer", "b")


@pytest.mark.parametrize(
    ("text", "options", "want"),
    [
        ("0,25\n0,75\n", {"decimal": ","}, [[0.25], [0.75]]),
        ("0,25\n0,75\n", {"decimal": "."}, [[0, 25], [0, 75]]),
        ("-1,250\t1,250\n", {"decimal": ","}, [[-1.25, 1.25]]),
        ("-1,250\t1,250\n", {"decimal": "."}, [[-1250, 1250]]),
        ("1.250;0,5\n", {"decimal": ","}, [[1250, 0.5]]),
        ("1 2\n0.3 0.7\n", {"format": "matlab"}, [[1, 2], [0.3, 0.7]]),
        ("1 2\n0.3 0.7\n", {"format": "fortran"}, [[0.3, 0.7]]),
        ("2 2\n.1 .2\n.3 .4\n", {"format": "fortran"}, [[0.1, 0.3], [0.2, 0.4]]),
        ("2 3\n.1 .2 .3\n.4 .5 .6\n", {"format": "fortran"}, [[0.1, 0.3, 0.5], [0.2, 0.4, 0.6]]),
        ("1 2 2\n1 2 1 .5\n", {"format": "fortran"}, [[1, 1], [2, 0.5]]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, text, options, want):
    path = written(tmp_path, text)
    with pytest.raises(smc.InvalidFileError, match=f"{next(iter(options))}="):
        smc.load(path, "matrix")
    assert_array_equal(smc.load(path, "matrix", **options), want)


def test_numbers_that_only_look_odd(tmp_path):
    assert smc.load(written(tmp_path, "1.5-100 0.25+003\n"), "vector").tolist() == [1.5e-100, 250]
    assert smc.load(written(tmp_path, "1.234,5;-1,250\n"), "vector").tolist() == [1234.5, -1.25]
    for separator in ";\t":
        path = written(tmp_path, f"-1\xa0300,5{separator}1 200\n0,5{separator}1\n")
        assert smc.load(path, "matrix").tolist() == [[-1300.5, 1200], [0.5, 1]]
    assert smc.load(written(tmp_path, "0,5 100,5\n"), "vector").tolist() == [0.5, 100.5]
    assert smc.load(written(tmp_path, "0,1\n1,0\n")).matrix.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    "fault", ["", "n/a", "NaN", "inf", "#DIV/0!", "about 0.5", "1e999", "0.5]"]
)
@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("size", [2, 3])
def test_a_faulty_cell_is_never_taken_for_a_label(tmp_path, fault, separator, size):
    for row, column in np.ndindex(size, size):
        cells = (P[:size, :size] + 0.01).astype(str).astype(object)
        cells[row, column] = fault
        path = written(tmp_path, "".join(separator.join(line) + "\n" for line in cells))
        with pytest.raises(smc.InvalidFileError, match=rf"file.txt: line {row + 1} "):
            smc.load(path, "matrix")


@pytest.mark.parametrize(
    "text",
    [
        "[[0.25 0.75]\n [1. 0.]\n 0.5\n",
        "0.25 0.75;\n1 0;\n",
        "a,b,c\n.1,.2,\n.3,.4,\n",
        "a,(1.5),(2.5),.5\nb,.1,.2,.3\n",
        "\t.2\t.8\n.3\t\t.7\n.4\t.6\t\n",
    ],
)
def test_no_row_or_column_is_lost_silently(tmp_path, text):
    with pytest.raises(smc.InvalidFileError, match="line"):
        smc.load(written(tmp_path, text), "matrix")
