import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cases import MM, make_case, varactor_patch

import stixpetsc as sp
from stixpetsc._discretisation.fidelity import edge_shifts
from stixpetsc._studies.converge.ladders import ladders_of

SINE = sp.Sine(mean=1e-13, depth=0.3)


@pytest.mark.parametrize(
    ("region", "stixels", "names"),
    [
        (sp.Region(capacitance=1e-13), 4, []),
        (sp.Region(capacitance=SINE), 1, ["harmonics"]),
        (sp.Region(capacitance=SINE), 4, ["nx", "harmonics"]),
        (sp.Region(capacitance=SINE, y=(0, 3 * MM)), 4, ["nx", "ny", "harmonics"]),
        (sp.Region(metal=True, mask=("0110", "0110")), 1, ["nx"]),
        (sp.Region(metal=True, polygon=((0, 0), (2 * MM, 0), (0, 2 * MM))), 1, ["nx", "ny"]),
    ],
)
def test_only_what_can_matter_is_refined(region, stixels, names):
    assert [ladder.name for ladder in ladders_of(make_case([region], 4, 4, 3, ratio=0.01, stixels=stixels))] == names


@given(st.integers(2, 60), st.integers(0, 58), st.integers(1, 100))
def test_edges_stay_on_grid_lines(cells, line, nx):
    region = sp.Region(x=(-3 * MM, (6 * (1 + line % (cells - 1)) / cells - 3) * MM), metal=True)
    (ladder,) = ladders_of(make_case([region], nx))
    assert ladder.regular
    assert ladder.start >= nx
    for size in ladder.sizes[:6]:
        case = make_case([region], size)
        assert edge_shifts(case) == [0]


def test_a_slanted_edge_is_a_staircase_and_a_square_one_is_not():
    slanted = make_case([sp.Region(metal=True, polygon=((0, 0), (1.5 * MM, 0), (0, 1.5 * MM)))], 8, 8)
    assert not any(ladder.regular for ladder in ladders_of(slanted))
    assert [ladder.sizes[:3] for ladder in ladders_of(varactor_patch(capacitance=1e-13))] == [(8, 16, 24)] * 2


@given(st.integers(1, 200), st.integers(0, 5000))
def test_the_highest_harmonic_keeps_its_residue(stixels, reach):
    case = make_case([sp.Region(capacitance=SINE)], 4, 1, 2 * reach + 1, ratio=1e-6, stixels=stixels)
    ladder = ladders_of(case)[-1]
    assert ladder.start >= case.grid.harmonics
    used = (*ladder.below(ladder.start)[:3], ladder.start, *ladder.above(ladder.start))
    assert all(size % 2 == 1 and (size // 2 < stixels or size // 2 % stixels == 0) for size in used)
