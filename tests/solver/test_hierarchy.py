"""The tree solver and the Toeplitz products against dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, toeplitz

from stixpetsc._physics.fourier import Periodic, two_sided
from stixpetsc._solver.hierarchy import Hierarchy, merge_bases
from stixpetsc._solver.layout import Layout, shares
from stixpetsc._solver.profile import Profile
from stixpetsc._solver.runtime import mpi
from stixpetsc._solver.toeplitz import PRODUCTS, Channel

SAWTOOTH, PULSE = Periodic(lambda t: t), Periodic(lambda t: 1.0 * (t < 0.3), (0.3,))


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


@given(count=st.integers(2, 70), seed=st.integers(0, 99))
def test_the_tree_solves_the_port_equations(count, seed):
    coefficients = [wave.coefficients(1 << (count - 1).bit_length()) for wave in (SAWTOOTH, PULSE)]
    response, sent = noise(seed, count, 3, 3), noise(seed + 1, count, 3)
    modulation = sum(
        np.kron(toeplitz(np.append(0, c[1:count])), np.diag(ports))
        for c, ports in zip(coefficients, ([1, 1, 0], [0, 0, 1]), strict=True)
    )
    expected = modulation @ np.linalg.solve(np.eye(3 * count) + block_diag(*response) @ modulation, sent.ravel())
    layout = Layout(mpi().COMM_SELF, count, Profile())
    tree = Hierarchy(layout, [merge_bases(c, 1e-7) for c in coefficients], [2, 1], response)
    assert np.linalg.norm(tree.solve(sent).ravel() - expected) < 1e-4 * np.linalg.norm(expected)


def test_the_rank_grows_only_with_the_logarithm_of_the_harmonics():
    assert max(merge.left.shape[1] for merge in merge_bases(SAWTOOTH.coefficients(2**13), 1e-2)) <= 14


@pytest.mark.parametrize("form", ["banded", "fft"])
@given(
    count=st.integers(1, 60), bands=st.lists(st.integers(0, 59), min_size=1, max_size=3), columns=st.integers(1, 300)
)
def test_products_equal_the_dense_toeplitz_matrix(form, count, bands, columns):
    channels = [Channel(two_sided(noise(band, min(band, count - 1) + 1)) * (1 + 2j), columns) for band in bands]
    source, out = noise(1, count, columns * len(bands)), noise(2, count, columns * len(bands))
    offsets = np.subtract.outer(np.arange(count), np.arange(count))
    matrices = (np.pad(channel.coefficients, count)[offsets + channel.band + count] for channel in channels)
    expected = out + np.hstack([m @ part for m, part in zip(matrices, np.hsplit(source, len(bands)), strict=True)])
    PRODUCTS[form](Layout(mpi().COMM_SELF, count, Profile()), channels).add_to(source, out)
    assert np.abs(out - expected).max() < 1e-11


@given(count=st.integers(0, 500), ranks=st.integers(1, 40))
def test_shares_are_even_and_complete(count, ranks):
    limits = shares(count, ranks)
    assert (limits[0], limits[-1]) == (0, count)
    assert np.ptp(np.diff(limits)) <= 1
