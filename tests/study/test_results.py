"""Reading, showing and exporting results, and the progress of a run."""

import csv
import hashlib
import io
import pickle
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

import smc
from smc.cli import main
from smc.study import Study, load, run
from smc.study._execution import progress as _progress
from tests.closeness import approx
from tests.study.helpers import write_study

VERSION_1 = Path(__file__).with_name("version_1.h5")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    grid = {"load": [0.1 + 0.2, 0.5, 2], "case": {"phases": [1, 2], "trouble": ["", "raise"]}}
    run(write_study(folder, grid, tables='[solver]\nmethod = ["cr", "lr"]'), folder / "out.h5")
    return folder / "out.h5"


def test_a_version_1_file_still_reads():
    with load(VERSION_1) as results:
        assert results.columns[:3] == ("load", "phases", "mean")
        assert results["status"].tolist() == ["ok", "ok", "not_ergodic", "not_ergodic"]
        np.testing.assert_allclose(results["mean"], [1, 1, np.nan, np.nan])
        np.testing.assert_allclose(results.matrix("R", 1).sum(axis=1), [0.5, 0.5])
        np.testing.assert_allclose(results.levels(0), [[0.5], [0.25]])
        assert len(results.trace(1)) == results["iterations"][1] > 0
        assert results.provenance["ranks"] == 1


def test_other_files_are_refused_clearly(tmp_path):
    newer = Path(shutil.copy(VERSION_1, tmp_path))
    with h5py.File(newer, "r+") as file:
        file.attrs["format_version"] = 3
    h5py.File(tmp_path / "foreign.h5", "w").close()
    (tmp_path / "cut.h5").write_bytes(VERSION_1.read_bytes()[:5000])
    for name, message in [(newer.name, "Upgrade"), ("foreign.h5", "not hold"), ("cut.h5", "whole")]:
        with pytest.raises(smc.InvalidFileError, match=message):
            load(tmp_path / name)
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent.h5")


def test_the_file_says_how_it_was_made(path, capsys):
    made = load(path).provenance
    assert made["study"] == path.with_name("study.toml").read_text()
    assert (
        made["model_sha256"] == hashlib.sha256(path.with_name("model.py").read_bytes()).hexdigest()
    )
    assert made["versions"]["smc"] == smc.__version__
    assert made["versions"]["numpy"] == np.__version__
    assert made["ranks"] == 1
    assert {library["num_threads"] for library in made["blas"]} == {1}
    assert main(["study", "show", str(path), "--provenance"]) == 0
    assert made["model_sha256"] in capsys.readouterr().out


def test_points_are_found_and_mistakes_named(path):
    results = pickle.loads(pickle.dumps(load(path)))
    assert results.where(load=0.3, method="lr").tolist() == [1, 3]
    assert results.row(-1)["load"] == 2
    assert "mean" in results
    with pytest.raises(KeyError, match="Did you mean 'mean'"):
        results["maen"]
    with pytest.raises(IndexError, match="no point 12"):
        results.trace(12)
    with pytest.raises(smc.InvalidOptionError, match="store"):
        results.matrix("G", 0)
    results.close()
    with pytest.raises(smc.InvalidOptionError, match="closed"):
        results["mean"]


def test_xarray_is_shaped_like_the_grid_and_pandas_has_every_column(path):
    results = load(path)
    data = results.to_xarray()
    assert dict(data.sizes) == {"load": 3, "case": 2, "method": 2}
    assert data["phases"].dims == ("case",)
    assert data["mean"].sel({"load": 0.5, "method": "lr"}).isel(case=0) == approx(1)
    table = results.to_pandas()
    assert tuple(table.columns) == results.columns
    assert table.query("load == 0.5 and status == 'ok'")["mean"].tolist() == approx([1, 1])


def test_every_column_has_a_dimension_scale_for_netcdf_readers(path):
    with h5py.File(path) as file:
        assert {column.dims[0][0].name for column in file["results"].values()} == {"/point"}


def test_csv_keeps_every_digit(path, tmp_path):
    assert main(["study", "export", str(path), "-o", str(tmp_path / "out.csv")]) == 0
    table = pd.read_csv(tmp_path / "out.csv", dtype=str)
    for name in ("load", "mean", "sf(10)"):
        np.testing.assert_array_equal([float(cell) for cell in table[name]], load(path)[name])
    np.testing.assert_array_equal(table["status"], load(path)["status"])
    assert main(["study", "export", str(path), "-o", str(path)]) == 2


def test_csv_text_is_safe_in_a_spreadsheet(tmp_path, capsys):
    labels = ["=1+1", "+1", "-x", "@a", " =b", "\tc", 'a,"b"\nc']
    study = Study(
        lambda label: smc.QBD([[2]], [[-3]], [[1]]),
        grid={"label": labels},
        measures={"=d": "drift"},
    )
    run(study, tmp_path / "out.h5")
    assert main(["study", "export", str(tmp_path / "out.h5"), "--columns", "label,=d"]) == 0
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header == ["label", "'=d"]
    assert rows == [[f"'{label}", "-1.0"] for label in labels[:-1]] + [[labels[-1], "-1.0"]]


def test_a_workbook_has_numbers_to_the_last_digit_and_no_formulas(tmp_path):
    grid = {"label": ["=1+1", "a\x07"], "load": [0.1 + 0.2, 2.0]}
    measures = {"mean": "mean", "far": lambda chain: [np.inf, 1]}
    study = Study(lambda label, load: smc.QBD(1, -1 - load, load), grid=grid, measures=measures)
    run(study, tmp_path / "out.h5")
    export = ["study", "export", str(tmp_path / "out.h5"), "-o"]
    assert main([*export, str(tmp_path / "out.xlsx")]) == 0
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    mean = load(tmp_path / "out.h5")["mean"][0]
    assert [row[:6] for row in sheet.values] == [
        ("label", "load", "mean", "far[0]", "far[1]", "status"),
        ("=1+1", 0.1 + 0.2, mean, "inf", 1, "ok"),
        ("=1+1", 2, None, "inf", 1, "not_ergodic"),
        ("a\ufffd", 0.1 + 0.2, mean, "inf", 1, "ok"),
        ("a\ufffd", 2, None, "inf", 1, "not_ergodic"),
    ]
    assert sheet["A2"].data_type == "s"
    assert main([*export, str(tmp_path / "out.xls")]) == 2
    assert not (tmp_path / "out.xls").exists()


def test_show_prints_a_table_and_the_reasons_of_failures(path, capsys):
    assert main(["study", "show", str(path), "--where", "load=0.5", "--rows", "3"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split()[:6] == ["point", "load", "phases", "trouble", "method", "mean"]
    assert lines[1].split()[:7] == ["4", "0.5", "1", "cr", "1", "0.00048828125", "ok"]
    assert "1 more" in lines[4]
    assert "4 of 12 points, 2 ok, 2 failed" in lines
    assert lines[-1].startswith("point 6 and 1 more: RuntimeError")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(monkeypatch, capsys, terminal):
    now = [0.0]
    monkeypatch.setattr(_progress, "monotonic", lambda: now[0])
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    progress = _progress.Progress(True)
    progress.start(1000, 400)
    for _ in range(600):
        now[0] += 1
        progress.advance(1, 0)
        progress.show()
    progress.close()
    text = capsys.readouterr().err
    assert "464/1,000 points (46%), 0:08:56 left" in text
    assert (text.count("\r"), text.count("\n")) == ((601, 1) if terminal else (0, 14))
