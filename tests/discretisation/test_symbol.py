"""The accelerated alias sums against plain ones."""

import numpy as np
import pytest
from support.cases import MM, SANDWICH, make_case

import stixpetsc as sp
from stixpetsc._discretisation.sheet import discretise
from stixpetsc._discretisation.symbol import Symbol
from stixpetsc._physics.floquet import harmonic_numbers

METAL = [sp.Region(metal=True)]


def symbol_of(sheet):
    return Symbol(sheet.mesh, sheet.medium, sheet.frequencies)


@pytest.mark.parametrize(
    "layer",
    [
        sp.Layer(thickness=2e-7, permittivity=4),
        sp.Layer(thickness=0.2, permittivity=10),
        sp.Layer(thickness=MM, permittivity=12, loss_tangent=500),
    ],
    ids=["thin film", "thick", "conducting"],
)
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_one_dimension_against_a_long_sum(layer, polarization):
    case = make_case(
        METAL, 6, 1, 61, ratio=0.01, stixels=2, stack=sp.Stack(below=(layer,)), theta=30, polarization=polarization
    )
    sheet = discretise(case)
    found = symbol_of(sheet).evaluate(harmonic_numbers(61), sheet.frequencies)[7, 0, 0, :, 0]
    principal, _ = sheet.mesh.principal_orders(np.array([1]))

    def partial_sum(reach):
        p = principal[0, :, None] + 12 * np.arange(-reach, reach + 1)
        impedance = sheet.medium.impedance(sheet.frequencies[7], sheet.lattice.kx(p) ** 2)[int(polarization == "TM")]
        return (impedance * np.sinc(p / 12) ** (4 if polarization == "TM" else 2)).sum(axis=1)

    expected = (4 * partial_sum(40000) - partial_sum(20000)) / 3
    assert np.abs(found - expected).max() < 1e-8 * np.abs(expected).max()


def test_many_bins_are_as_accurate_as_few():
    """Doubling L keeps the old bins, and makes them so many that the far sum is interpolated."""
    options = {"stack": SANDWICH, "theta": 70, "phi": 20, "ratio": 1e-12}
    fine, coarse = (discretise(make_case(METAL, 2, 1, 101, stixels=stixels, **options)) for stixels in (40, 20))
    interpolated = symbol_of(fine).evaluate(np.arange(40), np.ones(40))[::2]
    summed = symbol_of(coarse).evaluate(np.arange(20), np.ones(20))
    assert np.abs(interpolated - summed).max() < 1e-11 * np.abs(summed).max()


def test_it_does_not_depend_on_how_the_harmonics_are_split():
    sheet = discretise(make_case(METAL, 5, 4, 121, ratio=0.03, stixels=3, stack=SANDWICH, theta=30, phi=50))
    symbol, harmonics = symbol_of(sheet), harmonic_numbers(121)
    whole = symbol.evaluate(harmonics, sheet.frequencies)
    parts = [
        symbol.evaluate(harmonics[rows], sheet.frequencies[rows]) for rows in np.split(np.arange(121), [0, 1, 5, 70])
    ]
    assert np.abs(np.concatenate(parts) - whole).max() < 1e-11 * np.abs(whole).max()


def test_absurdly_large_cells_are_refused():
    with pytest.raises(sp.CaseError, match="wavelengths wide"):
        discretise(make_case(METAL, 4, 4, size=6.0))
