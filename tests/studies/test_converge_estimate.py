import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stixpetsc._studies.converge.estimate import trend

LADDERS = st.sampled_from([(8, 16, 32, 64), (7, 14, 28, 55), (8, 12, 16, 24), (4, 8, 12, 16)])


def trend_of(sizes, values, **options):
    values = np.reshape(values, (len(sizes), -1))
    options = {"regular": True, "one_law": True, "noise": 1e-14} | options
    return trend(np.array(sizes), values, np.ones(values.shape, dtype=bool), **options)


@given(LADDERS, st.floats(0.6, 4), st.floats(-1, 1))
def test_the_error_covers_a_power_law_with_a_higher_term(sizes, order, next_term):
    spacing = 1 / np.array(sizes)
    values = 3 + spacing**order * (1 + next_term * spacing)
    found = trend_of(sizes, values)
    assert abs(values[-1] + found.correction[0] - 3) <= found.error[0]


@given(LADDERS, st.sampled_from([1, 2]))
def test_a_pure_power_law_is_extrapolated_exactly(sizes, order):
    values = 2j + np.outer(1 / np.array(sizes) ** order, [1, -0.3j])
    found = trend_of(sizes, values)
    assert found.order == order
    assert values[-1] + found.correction == pytest.approx(2j, abs=1e-12)


@pytest.mark.parametrize("values", [(1, -0.5, 0.25, -0.125), (0.8, 0.4, 0.2, 0.2), (0, 0.001, 0.003, 0.007)])
def test_oscillating_stalled_or_growing_changes_are_neither_extrapolated_nor_called_small(values):
    found = trend_of((8, 16, 32, 64), values)
    assert found.order is None
    assert found.error[0] >= np.abs(np.diff(values)[-2:]).max()


@pytest.mark.parametrize("options", [{"regular": False}, {"one_law": False}])
def test_a_power_law_that_may_not_last_is_not_extrapolated(options):
    found = trend_of((8, 16, 32, 64), (8, 4, 2, 1), **options)
    assert found.order is None
    assert found.error[0] >= 1


def test_two_levels_give_no_estimate():
    assert trend_of((8, 16), (1, 1)).error[0] == np.inf
