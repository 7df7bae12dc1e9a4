"""Tables of starts and of measurements, as people and programs save them."""

import re
import warnings
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import outside

import hpcevo
from hpcevo.errors import HpcevoWarning, InputError
from hpcevo.readers.starts import read_starts
from hpcevo.readers.table import read_table

NAMES = ("k", "omega", "a", "b", "cell")
TWO = [{"k": 0.5, "omega": 1000}, {"k": 2, "omega": 20000}]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "mes données.txt").write_text(text, "utf-8")
        return read_starts(path, NAMES)

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "k,omega\n0.5,1000\n2,20000\n",
        ' k , omega \n\n"0.5", 1e3\n,\n2,2E+04',
        "Starts, March 2024\n\nk,omega,\n.5,1000,\n2,20000,\n",
        "Starts;\nk;omega\n0,5;1000\n2;20000\n",
        "sep=;\nk;omega\n0,5;1.000\n2;20 000\n",
        'k,omega\n0.5,"1,000"\n2,"20,000.0"\n',
        'k,omega\n"0,5",1000\n2,20000\n',
        "k\tomega\n0,5\t1000\n# the second\n2\t20000\n",
        ",k,omega\n,0.5,1000\n,2,20000\n",
        "k    omega\n0.5  1000\n2    20000\n",
        "k,rate of decay\nomega,size\n\nk,omega\n0.5,1000\n2,20000\n",
        "k,omega\n0.5,1000\nk,omega\n2,20000\n",
        "# Made today\n# k omega\n0.5 1000\n# k omega\n2 20000\n",
        '"k" "omega"\n"1" 0.5 1000\n"2" 2 20000\n',
        ",k,omega\n7,0.5,1000\n3,2,20000\n",
        ",k,omega\nwild type,0.5,1000\n2x,2,20000\n",
        "Saved on,k,omega,My notes\n3.1.2024,0.5,1000,\n4.1.2024 10:30,2,20000,\n",
        "cell,k,omega\nN-term,0.5,1000\nHeLa,2,20000\n",
        "```csv\nk,omega\n0.5,1000\n2,20000\n```\n",
    ],
)
def test_starts(read, text):
    assert read(text) == TWO


def test_titles_and_columns_of_words_are_named_in_the_log(read, caplog):
    assert read("Mine\nlabel;k;note\nstart 1;0,5;\nstart 2;2;slow") == [{"k": 0.5}, {"k": 2}]
    assert all(part in caplog.text for part in ("line 1 ('Mine')", "'label' holds", "'note' holds"))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("id,k,omega\nA,0.5,1000\nB,2,20000\nGrand total:,2.5,21000", "summary.*line 4"),
        ("id,k,omega\nMEAN (n=2),1.2,1e4\nA,0.5,1000\nB,2,20000\nSD,1,", "line 2.*line 5"),
        ("id,k,omega\nA,0.5,1000\nB,2,20000\nmax,2,20000\nMedian,1.25,10500", "line 4.*line 5"),
        ("k,omega,id\n0.5,1000,A\n2,20000,B\n2.5,21000,Sum", "summary.*line 4"),
        ("k,omega,id\n0.5,1000,A\n0.5,1000,Mean\n2,20000,B", "summary.*line 3"),
        ("id;k;omega\nA;0,5;1000\nB;2;20000\nMean of both;1,25;10500", "summary.*line 4"),
        ("label,k,omega\nmin,0.5,1000\nmax,2,20000\n", "kept.*line 2.*line 3"),
        ("k,omega,growth\n0.5,1000,slow\n2,20000,average\n", "kept.*line 3"),
        ("cell,k,omega\nTotal knockout,0.5,1000\nHeLa,2,20000\n", "kept.*line 2"),
        ("id,k,omega\n,1/h,[fL]\nA,0.5,1000\nB,2,20000", "line 2 .* units"),
        ("i,k,omega\n0,0.5,1000\n1,2,20000", "'i' holds labels"),
        ("k,made,omega\n0.5,20240131,1000\n2,20240201,20000", "'made' holds labels"),
        ("k,omega\n0.5,1000\n2,20000\nTotal,21000", "summary.*line 4"),
        ("id,k,omega\nA,0.5,1000\nMutants,,\nid,k,omega\nB,2,20000", "line 3 \\('Mutants"),
        ("id,k,omega\nA,0.5,1000\nB,2,20000\nFrom the lab book", "line 4"),
        ("Seed,5\nk,omega\n0.5,1000\n2,20000", "line 1 \\('Seed 5"),
        ("k,omega\n0.5,1000\n# 1,5\n2,20000", "line 3"),
        ("Sample ID,k,omega\n101,0.5,1000\n102,2,20000", "'Sample ID' holds labels"),
        ("#,k,omega\n1,0.5,1000\n2,2,20000", "'#' holds labels"),
        ("host,k,omega\nWT,0.5,1000\n12,2,20000", "'host' holds labels"),
        ("#k\tomega\n0.5\t1000\n2\t20000\n", "'#k' is read as the parameter k"),
        ("K,Omega\n0.5,1000\n2,20000", "'K' is read as the parameter k"),
        ('k,omega,note\n0.5,1000,a\n2,20000,"b\n3,500,"\n', "lines 3 to 4 are one row"),
    ],
)
def test_what_is_in_doubt_gets_a_warning(read, text, warning):
    with pytest.warns(HpcevoWarning) as caught:
        assert read(text) == TWO
    assert any(re.search(warning, str(each.message)) for each in caught)


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("k\n0,5", {"k": 0.5}),
        ("k\n1.125", {"k": 1.125}),
        ("a,b\n20,165", {"a": 20, "b": 165}),
        ("a,b\n1.125,−2", {"a": 1.125, "b": -2}),
        ("cell,k\n1,2", {"cell": 1, "k": 2}),
    ],
)
def test_starts_that_look_ambiguous_and_are_not(read, text, start):
    assert read(text) == [start]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1;2\n1,250;3", "line 3: '1,250' for a may mean 1.25 or 1250"),
        ("a;b\n10.000;3", "line 2: '10.000' for a may mean 10 or 10000"),
        ("a,b\n0,5,3", "line 2: '3' is in column 3"),
        (",a\n0.5,3", "line 2: '0.5' is in column 1"),
        ("a,b\n1,\n1,2", "line 2: There is no value for b"),
        ("id,a\nA,1\nB,\nC,2", "line 3: There is no value for a"),
        ("id,a\nA,1\nB,n/a\nC,2", "line 3: a must be a finite number"),
        ("id,a\nA,1\nid,b\nC,2", "line 3: a must be .* a second table"),
        ("a,b\n1,2\nb,a\n3,4", "line 3: a must be .* a second table"),
        ("a,b\nfurlongs,stone\n1,2", "line 2: a must be .* units"),
        ("a,b\n1,x\n1,2", "line 2: b must be a finite number"),
        ("a,b\n1,2\n#N/A,#N/A", "line 3: a must be a finite number"),
        ("a,b\n1,1e999", "line 2: b must be a finite number"),
        ("a,a\n1,2", "line 1: Two columns"),
        ("id,date\nA,2", "line 1: No column"),
        ("id,a\nTotal,2", "no row of numbers but totals"),
        ("1,2\n3,4", "a row of names"),
        ("a,b", "a row of names"),
        ("", "a row of names"),
        ("a\n" + "1\n" * 10_001, "limit of 10,000"),
    ],
    ids=range(20),
)
@pytest.mark.filterwarnings("ignore")
def test_mistakes_in_starts(read, text, message):
    with pytest.raises(InputError, match=f"données.txt.*{message}"):
        read(text)


def test_each_block_may_have_its_own_summary(read):
    with pytest.warns(HpcevoWarning, match="summary.*line 4.*line 7.*line 8"):
        starts = read("id,k\nA,1\nB,2\nWT mean,1.5\nC,4\nD,7\nKO mean,5.5\nSum of all,14")
    assert [start["k"] for start in starts] == [1, 2, 4, 7]


def test_units_are_not_taken_for_the_names_of_measurements(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,PER,TIM\nh,nM,a.u.\n0,1,2,\n1,3,4,\n")
    with pytest.warns(HpcevoWarning, match="line 2 .* units"):
        assert read_table(path).names == ("time", "PER", "TIM")


def evolved_from(starts):
    genes = {"r0": {"sigma": 0}}
    run = hpcevo.evolve("repressilator", genes, starts, generations=1, cells=10, solver="ode")
    return run["genotype"].values[:, 0, 0, 0].tolist()


@pytest.mark.parametrize("name", ["r11", "rr1", "r1 (nM)"])
def test_a_misspelt_parameter_is_refused_though_it_counts_like_an_index(tmp_path, name):
    (tmp_path / "a.csv").write_text(f"{name},r0\n1,3\n2,4\n")
    with pytest.raises(InputError, match=f"Unknown name '{re.escape(name)}'"):
        evolved_from(tmp_path / "a.csv")


@pytest.mark.filterwarnings("ignore")
def test_a_dataframe_and_its_files_give_the_same_starts(tmp_path):
    frame = pd.DataFrame({"strain": ["WT", "3x"], "day": date(2024, 3, 1), "r0": [1.125, 3]})
    frame.loc["Total"] = [None, None, 4.125]
    frame.to_csv(tmp_path / "a.csv")
    frame.to_excel(tmp_path / "a.XLSX", engine="openpyxl", startrow=2, startcol=1)
    for starts in (frame, tmp_path / "a.csv", tmp_path / "a.XLSX"):
        assert evolved_from(starts) == [1.125, 3]
    keys = {"circuit": "repressilator", "solver": "ode", "plot": False}
    keys["evolution"] = {"genes": {"r0": {"sigma": 0}}, "starts": frame, "generations": 1}
    run = hpcevo.run(None, keys | {"evolution.cells": 10}, output=tmp_path / "run")
    assert run["evolution"]["genotype"].values[:, 0, 0, 0].tolist() == [1.125, 3]


def test_measurements_in_a_workbook_keep_their_gaps(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("tracks")
    for row in (["Group", 1, 2], ["Time [h]", "Cell 1", "Cell 2"], [0, 1.125], [0.5, "#N/A", 3]):
        sheet.append(row)
    book.copy_worksheet(sheet)
    book.save(path := tmp_path / "a.xlsx")
    with pytest.warns(HpcevoWarning) as caught:
        table = read_table(path)
    assert "not 'tracks Copy'" in str(caught[0].message) and "line 1" in str(caught[1].message)
    assert table.names == ("Time [h]", "Cell 1", "Cell 2")
    np.testing.assert_equal(
        table.numbers(range(3), gaps=True), [[0, 1.125, np.nan], [0.5, np.nan, 3]]
    )
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="no readable workbook"):
        read_table(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["hes5_traces.xlsx", "clock_smfish.csv"])
def test_published_measurements_are_read_as_pandas_reads_them(name):
    table = read_table(path := outside(f"data/cells/{name}"))
    frame = pd.read_csv(path) if name.endswith("csv") else pd.read_excel(path, header=1)
    assert table.names == tuple(frame.columns)
    np.testing.assert_allclose(table.numbers(range(frame.shape[1]), gaps=True), frame, rtol=1e-12)


def test_each_row_of_numbers_is_a_start_or_is_reported(read):
    others = ["id,k", "Mutants", "", ",", "B,", "B,n/a", "# note", "id,a", "units,nM"]
    labels = ["A", "2x", "", "Total", "max", "# A", "k", "id"]

    @settings(derandomize=True, max_examples=200, deadline=None)
    @given(st.lists(st.sampled_from(others + [f"{label},?" for label in labels]), max_size=5))
    def check(lines):
        lines = ["id,k", *(row.replace("?", str(n)) for n, row in enumerate(lines, 2)), "Z,0.5"]
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                values = [value for start in read("\n".join(lines)) for value in start.values()]
            except InputError:
                return
        said = " ".join(str(each.message) for each in caught)
        said = re.sub(r"kept, though .*?\)\.", "", said)
        for n, line in enumerate(lines, 1):
            assert not line.endswith(f",{n}") or (n in values) != (f"line {n} " in said)

    check()
