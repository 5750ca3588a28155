"""The shell matrix against a dense matrix that shares no code with it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import dense
from support.cases import BOARD, FREE_STANDING, MM, SANDWICH, make_case, with_solver

import stixpetsc as sp

PF = 1e-12
CHEQUER = [
    sp.Region(capacitance=sp.Steps(values=(0.2 * PF, 0.5 * PF, 0.3 * PF), durations=(1, 2, 4)), resistance=3),
    sp.Region(x=(-3 * MM, 0), y=(0, 3 * MM), capacitance=sp.Sine(mean=0.4 * PF, depth=0.4, phase=50)),
    sp.Region(
        x=(0, 3 * MM),
        y=(-3 * MM, 0),
        resistance=sp.Sine(mean=80, depth=0.5),
        inductance=sp.Steps(values=(1e-9, 3e-9)),
        capacitance=0.7 * PF,
    ),
]
PATTERN = [
    sp.Region(x=(-3 * MM, 1.5 * MM), y=(-1.5 * MM, 3 * MM), metal=True),
    sp.Region(x=(1.5 * MM, 3 * MM), y=(0, 3 * MM), capacitance=sp.Sine(mean=0.4 * PF, depth=0.6)),
]
SINE = [sp.Region(capacitance=sp.Sine(mean=0.4 * PF, depth=0.3))]
CONICAL = {"theta": 40, "phi": 30, "polarization": sp.Jones(te=1, tm=0.5j)}
CASES = {
    "inhomogeneous": make_case(CHEQUER, 4, 4, 5, ratio=0.03, stixels=3, **CONICAL),
    "backward, odd grid": make_case(CHEQUER, 5, 3, 5, ratio=0.03, stixels=4, direction="-x", stack=SANDWICH, **CONICAL),
    "zero and negative frequency": make_case(CHEQUER, 2, 2, 7, ratio=0.5, stixels=2, stack=SANDWICH, **CONICAL),
    "patterned": make_case(PATTERN, 4, 4, 5, ratio=0.1, stixels=3, stack=FREE_STANDING, **CONICAL),
    "static": make_case([sp.Region(resistance=50)], 3, 2, **CONICAL),
    "one cell": make_case(SINE, 1, 1, 7, ratio=0.05, stixels=12, **CONICAL),
    "one stixel": make_case(SINE, 3, 1, 3, ratio=0.05, **CONICAL),
    "one harmonic": make_case(SINE, 3, 2, 1, ratio=0.05, stixels=3, **CONICAL),
    "TE alone": make_case(SINE, 5, 1, 41, ratio=0.002, stixels=2, theta=25),
    "TM alone": make_case(SINE, 4, 1, 41, ratio=0.002, stixels=2, theta=25, polarization="TM"),
    "cells larger than the wavelength": make_case(
        SINE, 2, 2, 3, ratio=0.3, stixels=2, size=(40 * MM, 25 * MM), stack=FREE_STANDING, **CONICAL
    ),
    "slender cells": make_case(SINE, 12, 2, 3, ratio=0.01, stixels=2, **CONICAL),
}


def columns_of(system):
    source, target = system.operator.createVecs()
    columns = []
    for index in range(source.array.view(complex).size):
        source.set(0)
        source.array.view(complex)[index] = 1
        target.set(7)  # PETSc hands over output vectors uncleared.
        system.operator.mult(source, target)
        columns.append(target.array.view(complex).copy())
    return np.array(columns).T


def assert_equals_dense(case):
    matrix, rhs = dense.dense_system(case)
    with sp.System(case) as system:
        assert np.array_equal(
            system.active, dense.active_rooftops(case) & system.active.any(axis=(1, 2))[:, None, None]
        )
        kept = np.tile(system.active.ravel(), case.grid.harmonics)
        expected = matrix[np.ix_(kept, kept)]
        assert np.abs(columns_of(system) - expected).max() < 1e-10 * np.abs(expected).max()
        assert np.abs(system.rhs.array.view(complex) - rhs[kept]).max() < 1e-12
    dropped = np.tile(dense.active_rooftops(case).ravel(), case.grid.harmonics) & ~kept
    assert np.abs(rhs[dropped]).max(initial=0) < 1e-15
    assert np.abs(matrix[np.ix_(dropped, kept)]).max(initial=0) < 1e-15


@pytest.mark.parametrize("name", CASES)
def test_the_shell_matrix_equals_the_dense_one(name):
    assert_equals_dense(with_solver(CASES[name], coupling="fft"))


@pytest.mark.parametrize("name", ["inhomogeneous", "patterned", "TE alone", "TM alone"])
def test_so_does_the_banded_form(name):
    assert_equals_dense(with_solver(CASES[name], coupling="banded"))


@settings(max_examples=12)
@given(
    nx=st.integers(1, 4),
    ny=st.integers(1, 3),
    stixels=st.integers(1, 5),
    ratio=st.sampled_from([1e-5, 0.07, 0.6, 1.0, 1.7]),
    direction=st.sampled_from(["+x", "-x"]),
    theta=st.integers(0, 70),
    phi=st.integers(-180, 180),
    stack=st.sampled_from([BOARD, FREE_STANDING, SANDWICH]),
)
def test_so_does_any_small_case(nx, ny, **options):
    assert_equals_dense(make_case(SINE, nx, ny, 3, polarization="RHCP", **options))


@pytest.mark.parametrize(
    ("capacitance", "form"), [(sp.Sine(mean=0.4 * PF, depth=0.02), "banded"), (CHEQUER[0].capacitance, "fft")]
)
def test_auto_takes_the_band_only_where_it_is_narrow(capacitance, form):
    case = make_case([sp.Region(capacitance=capacitance)], 5, 1, 301, ratio=1e-4, stixels=4, theta=25, tolerance=1e-8)
    result = sp.solve(case)
    assert result.coupling == form
    exact = sp.solve(with_solver(case, coupling="fft", tolerance=1e-12))
    assert abs(result.order().amplitude - exact.order().amplitude) < 1e-8
