import pytest
from support.cases import FREE_STANDING, MM, make_case, paper_case

import stixpetsc as sp
from stixpetsc._results import resolution


def warned(case):
    messages = [message for message in sp.solve(case).warnings if resolution.is_coarse_grid_warning(message)]
    assert all("stixpetsc converge" in message for message in messages)
    return [message.partition(":")[0] for message in messages]


def strips(nx, ny, axis, polarization):
    strip = sp.Region(**{axis: (-3.75 * MM, 3.75 * MM)}, metal=True)
    return make_case([strip], nx, ny, size=15 * MM, stack=FREE_STANDING, polarization=polarization)


@pytest.mark.parametrize(
    ("case", "keys"),
    [
        (paper_case("a", nx=5), ["grid.nx"]),
        (paper_case("a", harmonics=11), ["grid.harmonics"]),
        (paper_case("a", harmonics=11, polarization="TM"), ["grid.harmonics"]),
        (paper_case("a", nx=1, polarization="TM"), ["grid.nx"]),
        (paper_case("b", nx=5, harmonics=25), ["grid.nx", "grid.harmonics"]),
        (paper_case("c", nx=8, harmonics=5), ["grid.harmonics"]),
        (strips(8, 1, "x", "TE"), ["grid.nx"]),
        (strips(1, 8, "y", "TE"), ["grid.ny"]),
    ],
)
def test_a_coarse_grid_is_named(case, keys):
    assert warned(case) == keys


@pytest.mark.parametrize(
    "case",
    [
        paper_case("a"),
        paper_case("b"),
        paper_case("c"),
        paper_case("a", polarization="TM", nx=465, harmonics=79),
        paper_case("c", nx=1),
        paper_case("c", nx=8, harmonics=11),
        paper_case("a", nx=1).with_values({"modulation.stixels": 4000, "stixel.size_x": "0.001 lambda"}),
        make_case([sp.Region(resistance=50)], 1, theta=60, size=0.1),
        make_case([sp.Region(resistance=50)], 1, ratio=0.01),
        make_case([], 2),
        strips(64, 1, "x", "TE"),
        strips(64, 1, "x", "TM"),
    ],
)
def test_a_good_grid_is_left_alone(case):
    assert warned(case) == []


def test_sampling_the_far_harmonics_changes_little(monkeypatch):
    result = sp.solve(paper_case("b", nx=32))
    sampled = resolution._stored_power(result.case, result._currents)
    monkeypatch.setattr(resolution, "_NEAR_HARMONICS", 10**6)
    assert sampled == pytest.approx(resolution._stored_power(result.case, result._currents), rel=0.1)


def test_converge_replaces_the_guess_with_its_estimate():
    found = sp.converge(strips(4, 1, "x", "TM"), 5e-2)
    assert warned(found.result.case) == ["grid.nx"]
    assert found.result.warnings == ()
