"""The marginal likelihood of every hypothesis about a series of block means, in closed form.

The model, which `tj.models.level_transient_noise` states for NumPyro, is

    y = level + F β + ε,    β ~ Normal(0, a² σ² I),    ε ~ Normal(0, σ² C),

with flat priors on the level and on log σ. A hypothesis is a shape F, an amplitude a, a noise C and its cutoff. Let
the rows of W be the N waves below the cutoff, without wave 0, which goes with the level. Put P = W′ (W C W′)⁻¹ W, and
rotate the curves so that F′ P F = diag(λ). With the score s = F′ P y, the coefficients are independent given σ, with
variance v σ² and mean v s, where v = 1 / (λ + 1 / a²). Then

    log p(W y | hypothesis) = constant − ½ log |W C W′| + ½ Σ log(v / a²) − ½ N log(y′ P y − Σ v s²).

The waves above the cutoff are weighed by `cutoffs`. All but y′ P y and s is known in advance, so the whole grid costs
two matrix products. In every table the noises come last, since NumPy and XLA are both slow along a short last axis.
"""

from functools import cache, reduce
from operator import add
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .._arrays import Array, Scalar, namespace
from .cutoffs import log_evidence, log_evidence_above
from .noises import LOWEST_CUTOFF, noise_grid, wave_coefficients
from .transients import MOST_CURVES, Family, families, shapes

_RULED_OUT = 1e4  # on a log likelihood; infinity would turn sums into NaN


class _Rotated(NamedTuple):
    """One family's curves, rotated for each noise."""

    scores: Float[np.ndarray, "waves rank scales noises"]  # P F, which turns the waves into the scores
    information: Float[np.ndarray, "scales noises rank"]  # λ
    rotation: Float[np.ndarray, "scales noises rank rank"]  # a column for each rotated curve


class _Tables(NamedTuple):
    # A stationary noise looks the same backward, so its even waves are independent of its odd ones.
    precision: Float[np.ndarray, "2 half half*noises"]  # (W C W′)⁻¹ for each kind, padded with 0
    scores: Float[np.ndarray, "waves curves*noises"]  # by family, then rank, then scale
    trace: Float[np.ndarray, " noises"]  # of P
    freedom: Float[np.ndarray, " noises"]  # N
    log_precisions: Float[np.ndarray, " noises"]  # −log |W C W′|
    shape_term: Float[np.ndarray, "shapes noises"]  # ½ Σ log(v / a²), and the log prior of the shape
    variances: tuple[Float[np.ndarray, "rank scales amplitudes noises"], ...]  # v, for each family
    # For looking up single hypotheses, padded with 0 to the greatest rank:
    score_rows: Int[np.ndarray, "scales most_curves"]
    information: Float[np.ndarray, "scales noises most_curves"]
    rotation: Float[np.ndarray, "scales noises most_curves most_curves"]
    curves: Float[np.ndarray, "scales most_curves blocks"]


def _wave_precisions(blocks: int) -> tuple[Float[np.ndarray, "noises waves waves"], Float[np.ndarray, " noises"]]:
    """(W C W′)⁻¹, padded with 0 to all the waves, and the logarithm of its determinant."""
    grid, cosines = noise_grid(blocks), wave_coefficients(np.eye(blocks), blocks)
    used = grid.claimed & (np.arange(blocks) > 0)
    both = used[:, :, None] & used[:, None, :]
    covariance = np.where(both, cosines.T @ grid.covariance @ cosines, np.eye(blocks))
    precision, log_determinant = np.zeros_like(covariance), 0.0
    for odd in (0, 1):
        precision[:, odd::2, odd::2] = np.linalg.inv(covariance[:, odd::2, odd::2])
        log_determinant += np.linalg.slogdet(covariance[:, odd::2, odd::2])[1]
    return precision * both, -np.asarray(log_determinant)


def _rotate(family: Family, precision: Float[np.ndarray, "noises waves waves"]) -> _Rotated:
    curves = wave_coefficients(family.curves, precision.shape[1])
    weighted = np.tensordot(curves, precision, (2, 1)).transpose(1, 2, 0, 3)  # scale, noise, rank, wave
    information, rotation = np.linalg.eigh(weighted @ curves.transpose(1, 2, 0)[:, None])
    # An eigenvector's sign is arbitrary; fixing it gives the same result with any linear algebra library.
    rotation *= np.sign(np.take_along_axis(rotation, np.abs(rotation).argmax(axis=2, keepdims=True), axis=2))
    weighted = weighted if len(curves) == 1 else rotation.swapaxes(2, 3) @ weighted
    return _Rotated(weighted.transpose(3, 2, 0, 1), np.maximum(information, 0), rotation)


def _stacked(tables: list[np.ndarray], *rank_axes: int) -> np.ndarray:
    """The families' tables, one after another, padded to the greatest rank."""

    def padded(table: np.ndarray) -> np.ndarray:
        return np.pad(table, [(0, (MOST_CURVES - size) * (axis in rank_axes)) for axis, size in enumerate(table.shape)])

    return np.concatenate(list(map(padded, tables)))


@cache
def _tables(blocks: int, dtype: np.dtype) -> _Tables:
    claimed, (precision, log_precisions) = noise_grid(blocks).claimed, _wave_precisions(blocks)
    scores, informations, rotations, variances, shape_terms, score_rows, first = [], [], [], [], [], [], 0
    for family in families(blocks):
        rotated, (rank, scales, _) = _rotate(family, precision), family.curves.shape
        prior_variance = np.array(family.amplitudes)[:, None] ** 2
        variance = 1 / (rotated.information.transpose(2, 0, 1)[:, :, None] + 1 / prior_variance)
        scores.append(rotated.scores.astype(dtype).reshape(blocks, -1))
        informations.append(rotated.information.astype(dtype))
        rotations.append(rotated.rotation.astype(dtype))
        variances.append(variance.astype(dtype, order="C"))
        shape_terms.append(np.log(variance / prior_variance).sum(axis=0).reshape(-1, len(precision)) / 2)
        score_rows.append(first + np.arange(rank * scales).reshape(rank, scales).T)
        first += rank * scales
    # To the waves below a cutoff, a fast oscillation that stops mid-cycle looks like a step just before the end.
    unresolved = np.outer(shapes(blocks).closing, ~claimed.all(axis=1))
    shape_term = np.vstack(shape_terms) + np.log(shapes(blocks).prior)[:, None] - _RULED_OUT * unresolved
    halves = [precision[:, odd::2, odd::2].transpose(1, 2, 0).reshape(blocks // 2, -1) for odd in (0, 1)]
    return _Tables(
        precision=np.array(halves, dtype),
        scores=np.hstack(scores),
        trace=np.trace(precision, axis1=1, axis2=2).astype(dtype),
        freedom=(claimed.sum(axis=1) - 1).astype(dtype),
        log_precisions=log_precisions,
        shape_term=shape_term.astype(dtype),
        variances=tuple(variances),
        score_rows=_stacked(score_rows, 1),
        information=_stacked(informations, 2),
        rotation=_stacked(rotations, 2, 3),
        curves=_stacked([family.curves.swapaxes(0, 1).astype(dtype) for family in families(blocks)], 1),
    )


class Evidence(NamedTuple):
    """Log posterior weights, up to one constant, and what the coefficients' posterior needs."""

    without: Float[Array, " noises"]  # no transient
    given: Float[Array, "shapes noises"]
    scores: Float[Array, "curves noises"]  # s
    residual: Float[Array, "shapes noises"]  # y′ P y − Σ v s²


def weigh_hypotheses(means: Float[Array, " blocks"], floor: Scalar = 0.0, log_prior: Scalar = 0.0) -> Evidence:
    """`means` must vary, and be of order 1. They count as if white noise of deviation `floor` were added to them.

    `log_prior` is over the noises. Each hypothesis is weighted by that, and by the prior of its shape. The work is done
    in the precision of the `means`.
    """
    xp, blocks, dtype = namespace(means), len(means), means.dtype
    tables, waves = _tables(blocks, dtype), wave_coefficients(means, blocks).astype(dtype)
    noises, halves = len(tables.trace), (waves[::2], waves[1::2])
    even, odd = (
        half @ (half @ table).reshape(-1, noises) for half, table in zip(halves, tables.precision, strict=True)
    )
    total = (even + odd + floor**2 * tables.trace).astype(dtype)
    scores = (waves @ tables.scores).reshape(-1, noises)

    squares, residuals, first = scores * scores, [], 0
    for variance in tables.variances:
        rank, scales = variance.shape[:2]
        own = squares[first : first + rank * scales].reshape(rank, scales, 1, noises)
        explained = reduce(add, (own[curve] * variance[curve] for curve in range(rank)))
        residuals.append(total - explained.reshape(-1, noises))
        first += rank * scales
    # A sum of squares that is found by subtraction is rounding error below this.
    residual = xp.maximum(xp.concatenate(residuals), 16 * np.finfo(dtype).eps * total)

    above = log_evidence_above(waves[1:] ** 2 + floor**2, np.ones(blocks - 1), LOWEST_CUTOFF)
    common = above[noise_grid(blocks).cutoff] + log_evidence(1.0, tables.freedom, tables.log_precisions) + log_prior
    without = common - tables.freedom / 2 * xp.log(total)
    given = (common.astype(dtype) + tables.shape_term) - tables.freedom / 2 * xp.log(residual)
    return Evidence(without, given, scores, residual)


def _products(first: Float[Array, "points rows inner"], second: Float[Array, "points inner columns"]) -> Array:
    """`first @ second`. Compiled, so short a sum is faster term by term, and JAX 0.10 gets it wrong otherwise."""
    if namespace(first) is not jnp:
        return first @ second
    return reduce(add, (first[:, :, term, None] * second[:, None, term] for term in range(second.shape[1])))


@cache
def _signs(points: int) -> Float[np.ndarray, "points most_curves"]:
    return np.random.default_rng(0).choice([-1.0, 1.0], (points, MOST_CURVES)).astype(np.float32)


def fitted_transients(
    evidence: Evidence, shape: Int[Array, " points"], noise: Int[Array, " points"], blocks: int
) -> tuple[Float[Array, "points blocks"], Float[Array, "points blocks"]]:
    """For each of these hypotheses, the transient's posterior mean and one typical error of it, in units of σ.

    The error has one standard deviation of each rotated coefficient, with signs that vary from one hypothesis to
    the next, so that its square is on average the posterior variance.
    """
    xp, dtype = namespace(evidence.scores), evidence.scores.dtype
    tables, grid = _tables(blocks, dtype), shapes(blocks)
    scale, amplitude = xp.asarray(grid.scale)[shape], xp.asarray(grid.amplitude, dtype)[shape]
    variance = 1 / (xp.asarray(tables.information)[scale, noise] + amplitude[:, None] ** -2)
    scores = evidence.scores[xp.asarray(tables.score_rows)[scale], noise[:, None]]
    sigma = xp.sqrt(evidence.residual[shape, noise] / (xp.asarray(tables.freedom)[noise] - 2))

    rotated = xp.stack([variance * scores / sigma[:, None], _signs(len(shape)) * xp.sqrt(variance)], axis=1)
    coefficients = _products(rotated, xp.swapaxes(xp.asarray(tables.rotation)[scale, noise], 1, 2))
    both = coefficients @ xp.asarray(tables.curves)[scale]
    return both[:, 0], both[:, 1]
