"""Fourier transforms of real series, along the last axis. Sizes are powers of 2.

Compiled code does not use XLA's own transform. On a CPU that hands its work to XLA's pool of threads and waits, though
it runs on one of those threads itself. When every thread waits so, the program never returns, as happens on JAX 0.11.
So there the transform is a few matrix products, by the factorisation of Cooley and Tukey (*An Algorithm for the
Machine Calculation of Complex Fourier Series*).
"""

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import Array, namespace

_MOST_DIRECT = 128  # up to this size, one product with the whole matrix is the fastest
_RADIX = 32


def rfft(series: Array, size: int) -> Array:
    """As `numpy.fft.rfft`: the series is padded with zeros to this size."""
    xp = namespace(series)
    if xp is not jnp:
        return xp.fft.rfft(series, size)
    padded = jnp.pad(series, [(0, 0)] * (series.ndim - 1) + [(0, size - series.shape[-1])])
    return _transform(padded + 0j)[..., : size // 2 + 1]


def irfft(spectrum: Array, size: int) -> Array:
    """The inverse of `rfft`."""
    xp = namespace(spectrum)
    if xp is not jnp:
        return xp.fft.irfft(spectrum, size)
    # Each frequency but the first and the last also stands for its mirror image, which has the same real part.
    counted = np.append(np.append(1, np.full(size // 2 - 1, 2)), 1) / size
    padded = jnp.pad(jnp.conj(spectrum) * counted, [(0, 0)] * (spectrum.ndim - 1) + [(0, size // 2 - 1)])
    return _transform(padded).real


def _roots(rows: int, columns: int, size: int, dtype: np.dtype) -> np.ndarray:
    """The table of exp(−2πi j k / size)."""
    return np.exp(-2j * np.pi * (np.outer(np.arange(rows), np.arange(columns)) % size) / size).astype(dtype)


def _transform(series: jax.Array) -> jax.Array:
    """X[k] = Σ x[j] exp(−2πi j k / n)."""
    *leading, size = series.shape
    if size <= _MOST_DIRECT:
        return series @ _roots(size, size, size, series.dtype)
    rest = size // _RADIX
    strided = _transform(series.reshape(*leading, _RADIX, rest).swapaxes(-1, -2))
    turned = strided * _roots(rest, _RADIX, size, series.dtype)
    return _transform(turned.swapaxes(-1, -2)).swapaxes(-1, -2).reshape(*leading, size)
