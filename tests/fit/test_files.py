"""Traces as people save them, and `smc fit`."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smc
from smc import fit
from smc.cli import main
from tests.closeness import approx
from tests.fit.traces import FLIPS, RATES, modulated

TIMES, SERVICES = [0, 1.5, 61], [0.25, 2, 1]
SAME = {
    "plain": "10 0.25\n11.5 2\n71 1\n",
    "unsorted": "time,service\n71,1\n10,0.25\n11.5,2\n",
    "gaps": "gap,duration\n,0.25\n1.5,2\n59.5,1\n",
    "units": (
        "start_ms;runTimeMin\n"
        "0;0,00416666666666667\n"
        "1500;0,0333333333333333\n"
        "61000;0,0166666666666667\n"
    ),
    "pandas": ",arrival,user,service_time\n0,10,ann,0.25\n1,11.5,bob,2\n2,71,ann,1\n",
    "title": ("On 3 May\n\ntime\tservice\n[s]\t[ms]\n10\t250\n11.5\t2000\n71\t1000\nTotal\t3250\n"),
    "commented heading": "# service time\n0.25 10\n2 11.5\n1 71\n",
    "iso": (
        "when,duration\n2026-12-31 23:59:30,0.25\n2026-12-31 23:59:31.5,2\n2027-01-01 00:00:31,1\n"
    ),
    "zones": (
        "2026-03-29T01:59:30+01:00 0.25\n2026-03-29T00:59:31.5Z 2\n2026-03-29T03:00:31+02:00 1\n"
    ),
    "spaces": "2026-05-03 10:00:00 0.25\n2026-05-03 10:00:01.5 2\n2026-05-03 10:01:01 1\n",
    "german": (
        "Datum;Zeit;Service\n"
        "30.04.2026;23:59:30;0,25\n"
        "30.04.2026;23:59:31,5;2\n"
        "01.05.2026;00:00:31;1\n"
    ),
    "american": "5/3/26 11:59:30 AM,0.25\n5/3/26 11:59:31.5 AM,2\n5/3/26 12:00:31 PM,1\n",
    "web log": (
        '"03/May/2026:10:00:00 +0000",0.25\n'
        '"03/May/2026:10:00:01.5 +0000",2\n'
        '"03/May/2026:10:01:01 +0000",1\n'
    ),
    "named month": (
        '"May 3, 2026 10:00:00",0.25\n"May 3, 2026 10:00:01.5",2\n"May 3, 2026 10:01:01",1\n'
    ),
}


def read(folder, text, **options):
    (folder / "trace.csv").write_text(text)
    return fit.read_trace(folder / "trace.csv", **options)


@pytest.mark.parametrize("name", SAME)
def test_these_files_hold_the_same_trace(tmp_path, name):
    assert_allclose(read(tmp_path, SAME[name]), [TIMES, SERVICES], rtol=1e-12)


def test_a_workbook(tmp_path):
    when = pd.Timestamp(datetime(2026, 5, 3, 10)) + pd.to_timedelta(TIMES, "s")
    pd.DataFrame({"When": when, "Duration": SERVICES}).to_excel(tmp_path / "a.xlsx", startcol=2)
    assert_allclose(fit.read_trace(tmp_path / "a.xlsx"), [TIMES, SERVICES], rtol=1e-12)


def test_one_column_holds_times_or_gaps(tmp_path):
    assert_allclose(read(tmp_path, "3\n4\n6\n")[0], [0, 1, 3])
    assert_allclose(read(tmp_path, "3\n4\n6\n", gaps=1)[0], [0, 3, 7, 13])
    assert_allclose(read(tmp_path, "gap\n0,5\n1,5\n")[0], [0, 0.5, 2])
    with pytest.warns(UserWarning, match="read as the gaps"):
        times, services = read(tmp_path, "3\n1\n6\n2\n")
    assert (times.tolist(), services) == ([0, 3, 4, 10, 12], None)


def test_services_may_be_a_sum_of_columns(tmp_path):
    text = "TIMESTAMP,Context,Generated\n1,100,2\n2,300,4\n"
    assert read(tmp_path, text)[1] is None
    assert_allclose(read(tmp_path, text, services={"context": 0.01, 3: 0.5})[1], [2, 5])


@pytest.mark.parametrize(("first", "factor"), [(46_150.5, 86_400), (1.7e12, 1e-3)])
def test_dates_as_numbers_are_not_taken_for_seconds_in_silence(tmp_path, first, factor):
    text = f"time\n{first}\n{first + 0.25}\n"
    with pytest.warns(UserWarning, match="were not converted"):
        read(tmp_path, text)
    assert_allclose(read(tmp_path, text, times={"time": factor})[0], [0, 0.25 * factor], rtol=1e-3)


def test_missing_values_are_named(tmp_path):
    with pytest.warns(UserWarning, match="1 of the 4 rows have no") as said:
        times, services = read(tmp_path, "time,service\n1,2\nNA,5\n3,7\n4,\n")
    assert (times.tolist(), services.tolist()) == ([0, 2, 3], [2, 7, 7])
    assert [str(each.message)[-7:] for each in said] == ["line 3.", "line 5."]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01/02/2026 10:00,1\n02/02/2026 10:00,1\n", 'dates="dmy" or dates="mdy"'),
        ("2026-02-28 10:00:00,1\n2026-02-30 10:00:00,1\n", "line 2 .* no calendar"),
        ("23:59:00,1\n00:01:00,1\n", "midnight"),
        ("time,service\n1,2\n2,x\n3,4\n", "line 3 has 'x'"),
        ("time,service\n1,x\n2,1\n3,4\n", "line 2 has 'x'"),
        ("time,service\n1,2\n2,-1\n", "line 3 has the negative service"),
        ("a,b\n1,2\n3,4\n", "do not tell"),
        ("time,service\n1,2\n2,3,4\n3,4\n", "line 3 has 3 values"),
        ("0,5\n1,5\n", "decimal comma"),
        ("time,service\n", "no rows"),
    ],
)
def test_an_unclear_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(smc.InvalidFileError, match=cause):
        read(tmp_path, text)


def test_from_a_file_to_the_servers_and_a_study(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    times, _ = modulated(FLIPS, RATES, 20_000, seed=1)
    services = np.random.default_rng(2).exponential(1, len(times))
    pd.DataFrame({"time": times, "service": services}).to_csv("log.csv", index=False)
    assert main(["fit", "log.csv", "--wait", "0.5", "--phases", "2", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    truth = fit.fewest_servers(smc.models.mmpp(FLIPS, RATES), smc.models.exponential(1), 0.5)
    assert (facts["servers"], facts["replay_servers"], facts["warnings"]) == (truth, truth, [])
    assert "Model and replay" in Path("log-fit.html").read_text("utf-8")

    wait = smc.load("log-fit.h5").solve().mean_waiting_time()
    assert wait == approx(facts["comparison"]["mean waiting time"][0], rel=1e-10)
    Path("s.toml").write_text(
        f'model = "log-fit.h5"\nmeasures = ["mean_waiting_time"]\n[grid]\nservers = [{truth}]\n'
    )
    assert main(["study", "run", "s.toml", "-o", "s.h5"]) == 0
    with smc.study.load("s.h5") as results:
        assert results["mean_waiting_time"][0] == approx(wait, rel=1e-10)


def test_a_trace_without_services_gives_its_arrivals(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("times.txt", modulated(FLIPS, RATES, 5000, seed=1)[0])
    assert main(["fit", "times.txt", "--aim", "likelihood", "--phases", "2", "-o", "m.mat"]) == 0
    assert smc.load("m.mat").rate == approx(1, rel=0.1)
    assert main(["fit", "times.txt", "--wait", "1"]) == 2
    assert "--services COLUMN" in capsys.readouterr().err


CLOCK = ["2026-05-03 10:00:00", "2026-05-03 10:00:01.5", "2026-05-03 10:01:01"]
ENDS = ["2026-05-03 10:00:00.25", "2026-05-03 10:00:03.5", "2026-05-03 10:01:02"]
LENGTHS = ["0:00:00.25", "00:00:02", "0:00:01"]


def table(columns):
    return pd.DataFrame(columns).to_csv(index=False)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"time": CLOCK, "duration": LENGTHS}, {}),
        ({"time": TIMES, "duration": LENGTHS}, {}),
        ({"time": TIMES, "x": LENGTHS}, {"times": "time", "services": "x"}),
        ({"time": TIMES, "duration": pd.to_timedelta(SERVICES, "s")}, {}),
        ({"gap": ["0:00:00", "0:00:01.5", "0:00:59.5"], "service": SERVICES}, {}),
        ({"start": CLOCK, "end": ENDS}, {"times": "start", "services": {"end": 1, "start": -1}}),
        ({"start": TIMES, "end": [0.25, 3.5, 62]}, {"services": {"end": 1, "start": -1}}),
        ({"time (hrs)": np.divide(TIMES, 3600), "duration_mins": np.divide(SERVICES, 60)}, {}),
        ({"time_days": np.divide(TIMES, 86_400), "service (μs)": np.multiply(SERVICES, 1e6)}, {}),
        ({"time": CLOCK, "x (µs)": np.multiply(SERVICES, 1e6)}, {"services": "x"}),
        ({"time": CLOCK, "a_ms": [250, 0, 500], "b_s": [0, 2, 0.5]}, {"services": ["a_ms", "b_s"]}),
        ({"time": TIMES, "serviceId": 7, "threshold": 3, "duration": SERVICES}, {}),
        ({"time": TIMES, "response_time": 9, "service_start": 8, "service": SERVICES}, {}),
        (
            {
                "day": ["2026-05-03", "2026-05-04", "2026-05-04"],
                "hour": ["23:59:59", "00:00:00.5", "00:01:00"],
                "service": SERVICES,
            },
            {"times": "hour"},
        ),
    ],
)
def test_these_columns_hold_the_same_trace(tmp_path, columns, options):
    assert_allclose(read(tmp_path, table(columns), **options), [TIMES, SERVICES], rtol=1e-12)


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"start": CLOCK, "end": ENDS}, {"times": "start", "services": "end"}, "holds dates"),
        ({"time": CLOCK, "duration": "02:30"}, {}, "line 2 .* no length of time"),
        ({"date": "2026-05-03", "timestamp": TIMES}, {}, "do not tell"),
    ],
)
def test_unclear_columns_are_refused(tmp_path, columns, options, cause):
    with pytest.raises(smc.InvalidFileError, match=cause):
        read(tmp_path, table(columns), **options)


def test_doubtful_columns_give_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'time', which names no unit"):
        read(tmp_path, "time,duration_ms\n1000,200\n2000,300\n")
    with pytest.warns(UserWarning, match="as gaps or counts do"):
        read(tmp_path, table({"time": np.random.default_rng(1).exponential(1, 500)}))
