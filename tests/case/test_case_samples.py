import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from stixpetsc._case import limits
from stixpetsc._case.waveforms import CapacitanceCurve, Table
from stixpetsc._errors import CaseError

C = "sheet[0].capacitance"
VALUES = (1.5e-12, 2.25e-12, 1.125e-12)
CLEAN = "time (µs),C (pF)\n0,1.5\n10,2.25\n25,1.125\n"


@pytest.fixture
def table(load, write):
    def table(content, **options):
        write("data/wave.csv", content)
        return load({C: {"waveform": "table", "file": "data/wave.csv", **options}}).sheet[0].capacitance

    return table


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.upper(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Run 3, 25 kHz; bench 2\n\n" + CLEAN.replace("\n", "\n,\n\n"),
        "2026-03-01 capture,\n" + CLEAN,
        CLEAN + "40,1.5\n",
        CLEAN.replace("2.25", "2.25,peak"),
        CLEAN + "39.999,1.5\n",
        CLEAN.replace("\n0,", "\n-----,-----\n0,"),
        "t,C\nus,pF\n0,1.5\n10,2.25\n25,1.125",
        "C_pF,t_ms,note\n1.5,0,\n2.25,0.01,peak\n1.125,0.025,\n",
        ",time/us,C [pF]\n0,0,1.5\n1,10,2.25\n2,25,1.125\n",
        '"t","C"\n"0","1,5 pF"\n"10 us","2,25 pF"\n"25 us","1125 fF"\n',
        "# time (us)  C (pF)\n  0  1.5\n 10  2.25\n 25  1.125\n",
        "0 1,5e-12\n1e-5 2,25e-12\n2,5e-5 1,125e-12\n",
        "0,1.5e-12\n1e-5,2.25e-12\n2.5e-5,1.125e-12\n",
        "t/T,C(t)\n0,1.5e-12\n0.25,2.25e-12\n0.625,1.125e-12\n1,1.5e-12\n",
        "time,value\n0,1.5e-12\n0.25,2.25e-12\n0.625,1.125e-12\n",
        "t (us),C (pF)\n-15,1.125\n0,1.5\n10,2.25\n",
    ],
)
def test_two_columns_however_written(table, content):
    assert table(content) == Table(values=VALUES, times=(0, 0.25, 0.625))


@pytest.mark.parametrize(
    "content",
    [
        "1.5e-12\n2.25e-12\n1.125e-12\n",
        "1.5 pF\n2.25 pF\n1.125 pF\n1.5 pF\n",
        "Measured, day 2\nC (pF)\n1,5\n\n2,25\n1,125\n",
        "C (pF)\nas measured\n1.5\n2.25\n1.125\n",
        "capacitance\n1,5e-12\n2,25e-12\n1,125e-12\n",
        "Run at 25 kHz\n1.5e-12\n2.25e-12\n1.125e-12\n",
        "Diode (measured)\n1.5 pF\n2.25 pF\n1.125 pF\n",
        "C (pF),remark\n1.5,\n2.25,\n1.125,checked\n",
        ",C (pF)\n0,1.5\n1,2.25\n2,1.125\n",
    ],
)
def test_one_column_however_written(table, content):
    assert table(content) == Table(values=VALUES)


def test_options_settle_what_a_file_leaves_open(table):
    assert table("1,5\n2,25\n1,125\n", decimal=",", unit="pF").values == VALUES
    assert table("0,1\n20,2\n", decimal=".", unit="pF", time_unit="us") == Table(values=(1e-12, 2e-12), times=(0, 0.5))
    assert table("t (us),a,b\n0,1,2\n20,3,4\n", column="B").values == (2, 4)
    assert table("t (us),a,b\n0,1,2\n20,3,4\n", column=2).values == (1, 3)
    assert table("1\n2\n1\n", repeated_end=False).values == (1, 2, 1)
    assert table("1\n2\n1\n1\n", repeated_end=True).values == (1, 2, 1)


def test_semicolons_mean_decimal_commas(table):
    assert table("t (us);C (pF)\n0;1,250\n20;2,500\n").values == (1.25e-12, 2.5e-12)


def test_a_ramp_keeps_its_end(table):
    ramp = table("t (us),C (F)\n0,1\n40,3\n")
    assert ramp.times[-1] < 1
    assert np.interp([0.25, 0.999], ramp.times, ramp.values) == pytest.approx([1.5, 2.998], rel=1e-9)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("1.5", "NaN"), "line 2: expected a number, but got 'NaN'"),
        (CLEAN.replace("2.25", ""), "line 3: expected a number, but got an empty cell"),
        (CLEAN.replace("2.25", "-2"), "line 3: is -2e-12 F, but must be positive"),
        (CLEAN.replace("25,", "5,"), "line 4: times must rise"),
        (CLEAN.replace("µs", "ms"), "span 625 modulation periods"),
        (CLEAN.replace(" (µs)", ""), "no unit"),
        (CLEAN.replace("pF", "nH"), "unit for an inductance"),
        (CLEAN.replace("pF", "pFd"), "unknown unit"),
        ("t (us);C (pF)\n0;1,5\n20;1.250\n", "line 3: 1.250 is ambiguous"),
        ("t (us)\tC (pF)\n0\t1,500\n20\t1,250\n", "1,500 is ambiguous"),
        ("t (us),C (pF)\n0,1,5\n20,2,25\n", "more cells than"),
        ("t (us),C (pF)\n0,1\n20,2,25\n30,3\n", "more cells than"),
        ("1,5\n2,25\n", "may separate cells or mark decimals"),
        ("1,5e-12\n2,25e-12\n", "may separate cells or mark decimals"),
        ("C (pF)\nabout 1.5\n2\n3\n", "line 2: expected a number"),
        ('C (pF)\n1\n""\n3\n', "line 3: expected a number"),
        ("#DIV/0!\n2\n3\n", "line 1: expected a number"),
        ("1 pF\n2\n", "line 2: has no unit"),
        ("1\n2\n1\n1\n", "repeated_end"),
        ("t (us),a,b\n0,1,2\n20,3,4\n", "Choose the values with column"),
        ("t (us)\n0\n20\n", "no column of values"),
        ("t,C\n", "no rows of numbers"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(table, content, cause):
    with pytest.raises(CaseError, match=r"sheet\[0\].capacitance.file: .*wave.csv") as caught:
        table(content)
    assert cause in str(caught.value)


def test_header_and_case_must_agree_on_the_unit(table):
    with pytest.raises(CaseError, match="the header gives the unit 'pF'"):
        table(CLEAN, unit="nF")


def test_row_limit(table, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 4)
    with pytest.raises(CaseError, match="above the limit of 4"):
        table("1\n2\n3\n4\n5\n")


def test_paths_from_windows(load, write):
    write("data/wave.csv", CLEAN)
    assert load({C: {"waveform": "table", "file": "Data\\WAVE.csv"}}).sheet[0].capacitance.values == VALUES


@pytest.mark.parametrize(
    "content",
    [
        "Bias (V),C (pF)\n0,2.4\n1.5,1.6\n10,0.5\n",
        "Diode 7\nC(V) [pF];VR [V]\n0,5;10\n1,6;1,5\n2,4;0\n",
        "V,C(V)\n0,2.4e-12\n1.5,1.6e-12\n10,5e-13\n10,5e-13\n",
        "0 V\t2.4 pF\n1500 mV\t1.6 pF\n10 V\t500 fF\n",
    ],
)
def test_capacitance_curves(load, write, content):
    write("cv.csv", content)
    law = load({C: {"waveform": "varactor", "law": "cv.csv", "bias": 1}}).sheet[0].capacitance.law
    assert law == CapacitanceCurve(voltages=(0, 1.5, 10), capacitances=(2.4e-12, 1.6e-12, 5e-13))


def test_a_curve_has_one_capacitance_at_each_voltage(faults, write):
    write("cv.csv", "V,C\n0,2\n1,1\n1,3\n")
    assert "1 V appears twice" in faults({C: {"waveform": "varactor", "law": {"file": "cv.csv"}, "bias": 1}})


SCRAPS = ["0", "1", "1,5", "2.5", "1e-12", "pF", "(us)", "inf", "nan", "sep=", *"tC,,;\t \n\n\n|\"'#%-"]


def test_any_text_is_read_or_refused(load, write):
    uses = [
        {C: {"waveform": "table", "file": "any.csv"}},
        {C: {"waveform": "varactor", "law": "any.csv", "bias": 1}},
        {"sheet[0].mask": "any.csv"},
    ]

    @settings(derandomize=True, max_examples=200, deadline=None)
    @given(st.lists(st.sampled_from(SCRAPS), max_size=14).map("".join))
    @example("1,\n,2\n")
    def check(text):
        write("any.csv", text)
        for overrides in uses:
            try:
                load(overrides)
            except CaseError as error:
                assert all(problem.startswith("sheet[0].") for problem in error.problems)

    check()
