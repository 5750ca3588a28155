"""Putting a drawn pattern on the grid."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cases import MM, make_case

import stixpetsc as sp
from stixpetsc._discretisation.fidelity import edge_shifts
from stixpetsc._discretisation.sheet import discretise


def box(x0, x1, y0, y1, **material):
    return sp.Region(x=(x0 * MM, x1 * MM), y=(y0 * MM, y1 * MM), **material or {"metal": True})


def polygon(*points):
    return sp.Region(polygon=tuple((x * MM, y * MM) for x, y in points), metal=True)


@pytest.mark.parametrize(
    ("sheet", "fault"),
    [
        ([box(-2, 2, -2, 2), box(2.4, 2.5, -1, 1, resistance=5)], r"sheet\[1\].* vanishes"),
        ([box(-2.9, 2.9, -2, 2)], r"sheet\[0\].* gap between them vanishes"),
        ([box(-2, 2, -2, 2), box(-1, 1, -1, 1, bare=True), box(1, 2, -0.1, 0.1, bare=True)], "cut in two"),
        ([box(-2, -1, -1, 1), box(1, 2, -1, 1), box(-1, 1, -0.1, 0.1)], "cut in two"),
        ([box(0.1, 0.7, 0.1, 0.7)], "too small to carry a current"),
        ([polygon((-2, -2), (2, 1.9), (2, 2), (-2, -1.7))], r"sheet\[0\]"),
    ],
    ids=["region", "gap", "slit in a ring", "neck", "one cell", "thin slanted strip"],
)
def test_a_lost_feature_is_refused_with_a_grid_that_holds_it(sheet, fault):
    with pytest.raises(sp.CaseError, match=fault) as caught:
        discretise(make_case(sheet, 8, 8))
    nx, ny = map(int, re.search(r"nx = (\d+), ny = (\d+) holds it", str(caught.value)).groups())
    assert discretise(make_case(sheet, nx, ny)).mesh.unknowns > 0


def test_a_pattern_along_y_needs_more_than_one_row():
    with pytest.raises(sp.CaseError, match=r"nx = 8, ny = [2-9] holds it"):
        discretise(make_case([box(-2, 2, -1, 1)], 8, 1))


@given(cells=st.integers(16, 48), turn=st.floats(0, 1), sides=st.integers(3, 12))
def test_sharp_corners_are_not_lost_features(cells, turn, sides):
    angles = 2 * np.pi * (np.arange(sides) + turn) / sides
    sheet = discretise(make_case([polygon(*(2.4 * np.stack([np.cos(angles), np.sin(angles)], axis=1)))], cells, cells))
    area = sides / 2 * 2.4**2 * np.sin(2 * np.pi / sides)
    assert (sheet.owner == 0).mean() * 36 == pytest.approx(area, rel=0.2)
    assert 0 < edge_shifts(sheet.case)[0] <= 6 * MM / cells * 0.5**0.5


def test_moved_edges_are_reported():
    sheet = discretise(
        make_case([sp.Region(resistance=50), box(-1.5, 1.5, -1.5, 1.5), box(-0.7, 0.85, -3, 3, bare=True)], 8, 8)
    )
    assert edge_shifts(sheet.case) == pytest.approx([0, 0, 0.1 * MM])


def test_a_region_continues_into_the_neighbour():
    sheet = discretise(make_case([box(1.5, 4.5, 2.25, 3.75, resistance=50)], 8, 8))
    assert np.array_equal(np.argwhere(sheet.owner == 0), [(m, n) for m in (0, 1, 6, 7) for n in (0, 7)])
    assert set(sheet.loads[0].stixel) == {0, 1}


def test_a_mask_is_drawn_with_y_upward():
    owner = discretise(make_case([sp.Region(mask=("1100", "1100", "1000", "0000"), metal=True)], 4, 4)).owner
    assert np.argwhere(owner == 0).tolist() == [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3]]


@pytest.mark.parametrize(
    ("wave", "components"),
    [({}, (1,)), ({"polarization": "TM", "phi": 180}, (0,)), ({"phi": 90}, (0, 1)), ({"theta": 0, "phi": 90}, (0,))],
)
def test_only_excited_components_are_carried(wave, components):
    assert discretise(make_case([sp.Region(metal=True)], 4, **{"theta": 25} | wave)).mesh.components == components
