import itertools

import pytest

from stixpetsc._case.document import CaseDocument
from stixpetsc._case.sweep import read_sweep
from stixpetsc._errors import CaseError


@pytest.fixture
def sweep(write, case_text):
    def sweep(table, overrides=None):
        return read_sweep(CaseDocument.read(write("s.toml", f"{case_text}[sweep]\n{table}")).with_overrides(overrides))

    return sweep


def test_points_are_the_product_with_the_last_key_fastest(sweep):
    found = sweep('"wave.theta" = [0, "10 deg", 20]\nsheet.0.capacitance.span = [100, 200]\n')
    cases = [found.case(point) for point in range(found.count)]
    assert [axis.key for axis in found.axes] == ["wave.theta", "sheet[0].capacitance.span"]
    pairs = [(case.wave.theta, case.sheet[0].capacitance.span) for case in cases]
    assert pairs == list(itertools.product([0, 10, 20], [100, 200]))
    with pytest.raises(IndexError):
        found.overrides(6)


@pytest.mark.parametrize(
    ("table", "labels", "unit"),
    [
        ('wave.frequency = { start = "8 GHz", stop = 9e9, count = 3 }', (8e9, 8.5e9, 9e9), "Hz"),
        ('[sweep.modulation.frequency]\nstart = 10\nstop = "1 kHz"\ncount = 3\nspacing = "log"', (10, 100, 1e3), "Hz"),
        ("wave.theta = { start = 0.3, stop = -0.1, step = -0.1 }", (0.3, 0.2, 0.1, 0, -0.1), "deg"),
        ("wave.phi = { start = 0, stop = 25, step = 10 }", (0, 10, 20), "deg"),
        ("grid.harmonics = { start = 1, stop = 5, step = 2 }", (1, 3, 5), ""),
        ('"sheet[0].capacitance" = { start = "1 pF", stop = "2 pF", count = 2 }', (1e-12, 2e-12), "F"),
        ('stixel.size_y = ["1 lambda", "5 mm"]', (0.0299792458, 5e-3), "m"),
        ('wave.polarization = ["TE", { te = 1 }]', ("TE", '{"te": 1}'), None),
        ('modulation.direction = ["+X", "-x"]', ("+x", "-x"), None),
    ],
)
def test_labels(sweep, table, labels, unit):
    found = sweep(table)
    assert (found.axes[0].labels, found.axes[0].unit) == (labels, unit)
    assert len({found.case(point) for point in range(found.count)}) == len(labels)


def test_wavelengths_follow_a_swept_frequency(sweep):
    found = sweep(
        'stixel.size_x = { start = "0.1 lambda", stop = "0.3 lambda", count = 3 }\nwave.frequency = [1e9, 2e9]'
    )
    assert (found.axes[0].labels, found.axes[0].unit) == ((0.1, 0.2, 0.3), "lambda")
    assert found.case(5).stixel.size_x == pytest.approx(0.3 * 299792458 / 2e9, rel=1e-15)


def test_an_entry_of_a_list_and_a_key_that_only_the_sweep_gives(sweep):
    found = sweep('"sheet[0].x[1]" = { start = "1 mm", stop = "2 mm", count = 2 }', {"sheet[0].x": [0, 1]})
    assert found.case(1).sheet[0].x == (0, 2e-3)
    assert sweep("stixel.size_y = [0.5]").case(0).stixel.size_y == 0.5


def test_a_bad_point_fails_alone(sweep):
    found = sweep("wave.theta = [90, 80]")
    assert found.case(1).wave.theta == 80
    with pytest.raises(CaseError, match="grazing"):
        found.case(0)


def test_the_sweep_itself_can_be_overridden(sweep):
    table = '"wave.theta" = { start = 0, stop = 40, count = 9 }'
    assert sweep(table, {"sweep.wave.theta.count": 3}).axes[0].labels == (0, 20, 40)
    assert sweep(table, {"sweep.wave.theta": [7]}).axes[0].labels == (7,)
    with pytest.raises(CaseError, match="would undo the override"):
        sweep(table, {"wave.theta": 3})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "no [sweep] table"),
        ("wave.thetta = [1]", 'sweep.wave.thetta: unknown key. Did you mean "theta"?'),
        ("wav.theta = { start = 0, stop = 1, count = 2 }", 'sweep.wav: unknown key. Did you mean "wave"?'),
        ("theta = [1]", "belongs in [wave]"),
        ("sheet.1.resistance = [1]", "sweep.sheet[1].resistance: sheet has entries 0 to 0 only"),
        ('wave.theta = [1, "2 mm"]', "unit for a length"),
        ("wave.theta = 3", "expected a list or a range"),
        ("wave.theta = []", "has no values"),
        ('wave.theta = [1]\n"Wave.theta" = [2]', "given twice"),
        ("wave.theta = { strat = 0, stop = 1, count = 2 }", 'Did you mean "start"?'),
        ("wave.theta = { start = 0, stop = 1 }", "either count or step"),
        ("wave.theta = { start = 0, stop = 1, step = -1 }", "never gets"),
        ('wave.theta = { start = 0, stop = 1, count = 3, spacing = "log" }', "not zero"),
        ("wave.theta = { start = 0, stop = 1, step = 1e-320 }", "above the limit"),
        (
            "wave.theta = { start = 0, stop = 1, count = 2000 }\nwave.phi = { start = 0, stop = 1, count = 999 }",
            "limit",
        ),
        ("grid.nx = { start = 1, stop = 2, count = 3 }", "whole numbers"),
        ('wave.polarization = { start = "TE", stop = "TM", count = 2 }', "Give a list"),
    ],
)
def test_faults(sweep, table, message):
    with pytest.raises(CaseError) as caught:
        sweep(table)
    assert len(caught.value.problems) == 1
    assert message in str(caught.value)


def test_a_fault_that_no_point_mends_is_found_first(sweep):
    with pytest.raises(CaseError, match=r"grid\.nx: is missing"):
        sweep("wave.theta = [1]", {"grid.nx": None})
