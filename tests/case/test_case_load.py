import codecs
import subprocess
import sys

import pytest

from stixpetsc._case import limits
from stixpetsc._case.document import CaseDocument
from stixpetsc._case.load import load_case, parse_assignment
from stixpetsc._case.model import Case, Grid, Layer, Modulation, Region, Stack, Stixel, Wave
from stixpetsc._case.waveforms import SawtoothPhase
from stixpetsc._errors import CaseError


def test_file_gives_the_case_in_si(load):
    assert load() == Case(
        wave=Wave(frequency=1e10, theta=25),
        stixel=Stixel(size_x=0.2 * 0.0299792458),
        modulation=Modulation(frequency=25e3, stixels=20),
        stack=Stack(below=(Layer(thickness=0.508e-3, permittivity=3.55),)),
        sheet=(Region(capacitance=SawtoothPhase(span=330)),),
        grid=Grid(nx=55, harmonics=323),
    )


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "dos": lambda text: text.encode("cp437") + b"\x1a",
    "mixed": lambda text: text.encode().replace("°".encode(), b"\xb0"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "upper": str.upper,
    "lower": str.lower,
    "word processor": lambda text: text.replace('= "', "=\xa0“").replace('"\n', "”\n"),
    "one [sheet]": lambda text: text.replace("[[sheet]]", "[sheet]").replace("size_x", "Size-X"),
    "with a sweep": lambda text: text + "[sweep]\nwave.theta = [1, 2]\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_however_it_was_saved(form, load, write, case_text):
    assert load_case(write("other.toml", SAVED_AS[form](case_text))) == load()


def test_omega_in_the_greek_code_page(write, case_text):
    text = case_text.replace("bare = false", 'resistance = "2 kΩ"')
    assert load_case(write("greek.toml", text.encode("cp1253"))).sheet[0].resistance == 2000


def test_repairs_leave_text_alone(write, case_text):
    assert load_case(write("t.toml", 'title = "TRUE “a” – b" # it\'s\n' + case_text)).title == "TRUE “a” – b"


def test_syntax_errors_come_together_with_hints(write, case_text):
    text = case_text.replace('"10 GHz"', "10 GHz").replace('"TE"', "TE").replace("= 20", "= 2,5")
    with pytest.raises(CaseError) as caught:
        load_case(write("bad.toml", text))
    first, second, third = caught.value.problems
    assert "line 2" in first and "unit in quotes" in first
    assert "line 4" in second and "text in quotes" in second
    assert "line 11" in third and "decimal point" in third


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\x89HDF\r\n\x1a\n\0\0\1\2" + b"x" * 99, "not a text file"),
        (b"PK\3\4", "workbook"),
        ("a = 1".encode("utf-16")[:-1], "cut short"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"a = 1\na = 2\n", "given twice"),
        (b'a = "open', "not valid TOML"),
    ],
    ids=range(7),
)
def test_unreadable_files(write, content, cause):
    with pytest.raises(CaseError, match=cause):
        load_case(write("bad.toml", content))


def test_missing_and_oversized_files(load, tmp_path, monkeypatch):
    with pytest.raises(CaseError, match=r'no such file\. Did you mean "case\.toml"'):
        load_case(tmp_path / "cas.toml")
    with pytest.raises(CaseError, match="cannot be read"):
        load_case(tmp_path)
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    with pytest.raises(CaseError, match="larger than the limit"):
        load()


def test_overrides_apply_before_units(load):
    case = load({"Wave.Frequency": "20 GHz", "sheet.0.capacitance.span": 300, "stack.below[0].thickness": "1 mm"})
    assert case.stixel.size_x == pytest.approx(load().stixel.size_x / 2, rel=1e-15)
    assert (case.sheet[0].capacitance.span, case.stack.below[0].thickness) == (300, 1e-3)


def test_overrides_add_and_remove(load):
    case = load({"solver.tolerance": 1e-6, "wave.theta": None, "sheet[0]": None})
    assert (case.solver.tolerance, case.wave.theta, case.sheet) == (1e-6, 0, ())


def test_overrides_leave_the_document_alone(write, case_text, load):
    document = CaseDocument.read(write("other.toml", case_text))
    assert document.with_overrides({"sheet[0].capacitance.span": 10}).case() != load()
    assert document.case() == load()


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("sheet[3].metal", "entries 0 to 0 only"),
        ("sheets[0].metal", 'Did you mean "sheet"'),
        ("sheet.capacitance", "as in sheet[0].capacitance"),
        ("grid.nx.a", "has no keys"),
        ("grid..nx", "not a key"),
        ("grid.harmonic", 'Did you mean "harmonics"'),
        ("harmonics", "belongs in [grid]"),
    ],
)
def test_bad_overrides(faults, key, cause):
    assert cause in faults({key: 1})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("k=14", 14),
        ("k = 30 deg", "30 deg"),
        ('k="30 deg"', "30 deg"),
        ("k=TM", "TM"),
        ("k=-x", "-x"),
        ("k=True", True),
    ],
)
def test_assignments(text, value):
    assert parse_assignment(text) == ("k", value)


def test_assignments_of_tables_and_text():
    assert parse_assignment("k={ a = [1, 2] }") == ("k", {"a": [1, 2]})
    assert parse_assignment("title=2024") == ("title", "2024")
    for text in ("grid.nx", "=3", "k=", "k=[1 mm]"):
        with pytest.raises(CaseError):
            parse_assignment(text)


def test_loading_starts_neither_mpi_nor_petsc():
    code = "import sys, stixpetsc._case.load, stixpetsc._case.sweep; print({'mpi4py', 'petsc4py'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60).stdout == "set()\n"
