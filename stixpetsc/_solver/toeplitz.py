"""Products with Toeplitz matrices across the distributed harmonics, in banded and in FFT form."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .layout import Layout, shares
from .transforms import BLOCK, TransformPair, row_blocks

_BAND_ROWS = 16
# Costs per number, in units of one complex multiply-add inside a matrix product.
_FFT_STAGE_COST = 2.0
_ALL_TO_ALL_COST = 25.0


@dataclass(frozen=True, eq=False)
class Channel:
    """Some `columns` that share one Toeplitz matrix: entry (nu, nu') is `coefficients`[band + nu - nu']."""

    coefficients: np.ndarray
    columns: int

    @property
    def band(self) -> int:
        return self.coefficients.size // 2


class Product(Protocol):
    """Collective. `out` += T `source`, both [own harmonic, column], with the channels side by side."""

    def add_to(self, source: np.ndarray, out: np.ndarray) -> None: ...


def cheaper_form(band: int, harmonics: int, ranks: int) -> str:
    """Whether the "banded" or the "fft" product costs less."""
    length = fft_length(harmonics + band)
    fft = 2 * _FFT_STAGE_COST * math.log2(length) * length / harmonics + (_ALL_TO_ALL_COST if ranks > 1 else 0)
    return "banded" if min(_BAND_ROWS, harmonics) + 2 * band <= fft else "fft"


def fft_length(least: int) -> int:
    """FFTW's unmeasured plans are quickest on a power of two times 5 or 7. A factor of 3 costs a third more."""
    return min(odd << max(0, math.ceil(math.log2(least / odd))) for odd in (1, 5, 7, 25))


class BandedProduct:
    """Each rank fetches the harmonics within the band from whoever owns them, then multiplies block by block."""

    def __init__(self, layout: Layout, channels: list[Channel]) -> None:
        self._layout = layout
        band = self._band = max(channel.band for channel in channels)
        rows = self._rows = max(1, min(_BAND_ROWS, layout.owned))
        blocks = -(-layout.owned // rows)
        columns = sum(channel.columns for channel in channels)
        self._padded = np.zeros((blocks * rows + 2 * band if blocks else 0, columns), dtype=complex)
        self._parts = []
        for channel, span in zip(channels, spans([channel.columns for channel in channels]), strict=True):
            width = rows + 2 * channel.band
            matrix = np.zeros((rows, width), dtype=complex)
            for row in range(rows):
                matrix[row, row : row + channel.coefficients.size] = channel.coefficients[::-1]
            view = self._padded[band - channel.band :, span]
            windows = as_strided(view, (blocks, width, channel.columns), (rows * view.strides[0], *view.strides))
            self._parts.append((span, matrix, windows))
        self._sends, self._receives = [], []
        for rank in range(layout.ranks if layout.owned else 0):
            start, stop = (int(limit) for limit in layout.limits[rank : rank + 2])
            wanted = max(start, layout.start - band), min(stop, layout.stop + band)
            if rank != layout.rank and wanted[0] < wanted[1]:
                self._receives.append((rank, self._rows_of(*wanted)))
                self._sends.append(
                    (rank, self._rows_of(max(layout.start, start - band), min(layout.stop, stop + band)))
                )

    def _rows_of(self, start: int, stop: int) -> np.ndarray:
        offset = self._band - self._layout.start
        return self._padded[start + offset : stop + offset]

    def add_to(self, source: np.ndarray, out: np.ndarray) -> None:
        self._rows_of(self._layout.start, self._layout.stop)[:] = source
        self._layout.exchange(self._sends, self._receives)
        for span, matrix, windows in self._parts:
            for blocks in row_blocks(len(windows), self._rows * windows.shape[2]):
                target = out[blocks.start * self._rows : blocks.stop * self._rows, span]
                target += (matrix @ windows[blocks]).reshape(-1, windows.shape[2])[: len(target)]


class FftProduct:
    """An all-to-all gives each rank every harmonic of a few columns, which it convolves by zero-padded FFT."""

    def __init__(self, layout: Layout, channels: list[Channel]) -> None:
        self._layout = layout
        columns = sum(channel.columns for channel in channels)
        limits = shares(columns, layout.ranks)
        first, last = (int(limit) for limit in limits[layout.rank : layout.rank + 2])
        owned = np.diff(layout.limits)
        self._send_counts, self._receive_counts = np.diff(limits) * layout.owned, owned * (last - first)
        self._transposed = np.zeros((columns, layout.owned), dtype=complex)
        self._tiles = _tiles(layout.owned, columns)
        self._tile = np.empty(max((self._transposed.T[tile].size for tile in self._tiles), default=0), dtype=complex)
        alone = layout.ranks == 1
        self._received = self._transposed.ravel() if alone else np.zeros(layout.count * (last - first), dtype=complex)

        length = fft_length(layout.count + max(channel.band for channel in channels))
        batches = max(1, -(-(last - first) * length // (2 * BLOCK)))
        batch = max(1, -(-(last - first) // batches)) if length <= BLOCK else 1
        shape = (batch, length) if last > first else (1, 1)
        self.pair = TransformPair(shape, (1,), first="FFTW_FORWARD", workload=(last - first) * length)
        self.batches = [slice(start, min(start + batch, last - first)) for start in range(0, last - first, batch)]
        # Shares come in at most two lengths, so two strided views reach every rank's piece of a column.
        self._pieces, done = [], 0
        for share in np.unique(owned[owned > 0])[::-1] if last > first else []:
            senders = int((owned == share).sum())
            span = slice(done, done + senders * share)
            received = self._received[span.start * (last - first) : span.stop * (last - first)]
            views = (buffer[:, span].reshape(batch, senders, share) for buffer in (self.pair.signal, self.pair.result))
            self._pieces.append((received.reshape(senders, last - first, share).transpose(1, 0, 2), *views))
            done = span.stop
        self._kernels: list[list[tuple[slice, np.ndarray]]] = [[] for _ in self.batches]
        for channel, span in zip(channels, spans([channel.columns for channel in channels]), strict=True):
            low, high = max(span.start, first) - first, min(span.stop, last) - first
            if low < high:
                wrapped = np.zeros(length, dtype=complex)
                wrapped[np.arange(-channel.band, channel.band + 1)] = channel.coefficients
                kernel = np.fft.fft(wrapped) / length
                for index in range(low // batch, -(-high // batch)):
                    self._kernels[index].append((slice(max(low - index * batch, 0), high - index * batch), kernel))

    def add_to(self, source: np.ndarray, out: np.ndarray) -> None:
        layout, transposed = self._layout, self._transposed
        tiles = self._tiles
        for rows, columns in tiles:
            transposed[columns, rows] = source[rows, columns].T
        if layout.ranks > 1:
            layout.all_to_all(transposed, self._send_counts, self._received, self._receive_counts)
        for columns, kernels in zip(self.batches, self._kernels, strict=True):
            count = columns.stop - columns.start
            for received, signal, _ in self._pieces:
                signal[:count] = received[columns]
            self.pair.analyse()
            for rows, kernel in kernels:
                self.pair.spectrum[rows] *= kernel
            self.pair.synthesise()
            for received, _, result in self._pieces:
                received[columns] = result[:count]
        if layout.ranks > 1:
            layout.all_to_all(self._received, self._receive_counts, transposed, self._send_counts)
        for rows, columns in tiles:
            # A plain transposing copy is several times faster than a strided sum.
            target = out[rows, columns]
            tile = self._tile[: target.size].reshape(target.shape)
            tile[:] = transposed[columns, rows].T
            target += tile


class LocalProduct:
    """For channels without a band, which couple no harmonics."""

    def __init__(self, layout: Layout, channels: list[Channel]) -> None:
        self._diagonal = np.concatenate([np.repeat(channel.coefficients, channel.columns) for channel in channels])

    def add_to(self, source: np.ndarray, out: np.ndarray) -> None:
        for rows in row_blocks(*source.shape):
            out[rows] += source[rows] * self._diagonal


PRODUCTS: dict[str, Callable[[Layout, list[Channel]], Product]] = {
    "local": LocalProduct,
    "banded": BandedProduct,
    "fft": FftProduct,
}


def spans(lengths: list[int]) -> list[slice]:
    """Slices of these lengths, end to end."""
    ends = itertools.accumulate(lengths)
    return [slice(end - length, end) for length, end in zip(lengths, ends, strict=True)]


def _tiles(rows: int, columns: int) -> list[tuple[slice, slice]]:
    """Pieces of a transpose that fit in cache."""
    width = columns if columns <= 256 else 128
    starts = range(0, columns, width)
    return [(block, slice(start, start + width)) for block in row_blocks(rows, width // 4) for start in starts]
