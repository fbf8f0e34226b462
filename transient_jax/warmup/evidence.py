"""The marginal likelihood of every hypothesis about a series of block means, in closed form.

The model, which `tj.models.level_transient_noise` states for NumPyro, is

    y = level + F β + ε,    β ~ Normal(0, a² σ² I),    ε ~ Normal(0, σ² C),

with flat priors on the level and on log σ. A hypothesis is a shape F, an amplitude a, a noise model C and its cutoff.
Let the rows of W be the N cosines below the cutoff, without the constant, which goes with the level. Put
P = W′ (W C W′)⁻¹ W, and rotate the curves so that F′ P F = diag(λ). With the score s = F′ P y, the entries of β are
independent given σ, with variance v σ² and mean v s, where v = 1 / (λ + 1 / a²). Then

    log p(W y | hypothesis) = constant − ½ log |W C W′| + ½ Σ log(v / a²) − ½ N log(y′ P y − Σ v s²).

The frequencies above the cutoff are weighed by `cutoffs`. All but y′ P y and s is known in advance, so the whole grid
costs two matrix products. In every table the noise models come last, and are flattened together with the axis before
them where that can be done, since NumPy and XLA are both slow along a short last axis.
"""

from functools import cache, reduce
from itertools import accumulate
from operator import add, iadd
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import Array, Scalar, namespace
from .cutoffs import log_likelihood_above, log_marginal_likelihood
from .noise_models import LOWEST_CUTOFF, cosine_coefficients, noise_grid
from .transients import MOST_CURVES, Family, families, shapes

_RULED_OUT = 1e4  # on a log likelihood; infinity would turn sums into NaN


class _FamilyTables(NamedTuple):
    """What is known in advance of one family, for each noise model."""

    scores: Float[np.ndarray, "frequencies rank*scales*models"]  # P F, rotated
    variances: Float[np.ndarray, "rank amplitudes scales*models"]  # v
    shape_term: Float[np.ndarray, "amplitudes*scales models"]  # ½ Σ log(v / a²)
    information: Float[np.ndarray, "scales models rank"]  # λ
    rotation: Float[np.ndarray, "scales models rank rank"]  # a column for each rotated curve


class _Tables(NamedTuple):
    # A stationary noise looks the same backward, so its even coefficients are independent of its odd ones.
    precision: Float[np.ndarray, "2 half half*models"]  # (W C W′)⁻¹ for each kind, padded with 0
    scores: Float[np.ndarray, "frequencies curves*models"]  # by family, then rank, then scale
    trace: Float[np.ndarray, " models"]  # of P
    dof: Float[np.ndarray, " models"]  # N
    log_precisions: Float[np.ndarray, " models"]  # −log |W C W′|
    exponent: Float[np.ndarray, "rows models"]  # −N / 2 in every row, which is faster than broadcasting it
    shape_term: Float[np.ndarray, "rows models"]  # with the log prior of the shape
    variances: tuple[Float[np.ndarray, "rank amplitudes scales*models"], ...]
    # For looking up single hypotheses, padded with 0 to the greatest rank:
    score_rows: Int[np.ndarray, "scales most_curves"]
    information: Float[np.ndarray, "scales models most_curves"]
    rotation: Float[np.ndarray, "scales models most_curves most_curves"]
    curves: Float[np.ndarray, "scales most_curves blocks"]


def _row_shapes(blocks: int) -> Int[np.ndarray, " rows"]:
    """Which of `shapes` each row of the tables holds. They go by family, then amplitude, then time scale."""
    grid, rows = shapes(blocks), []
    for family in families(blocks):
        rows.append(np.flatnonzero(grid.family == family.name).reshape(-1, len(family.amplitudes)).T.ravel())
    return np.concatenate(rows)


@cache
def shape_rows(blocks: int) -> Int[np.ndarray, " shapes"]:
    """Where each of `shapes` lies in the tables."""
    return _row_shapes(blocks).argsort()


def _precisions(blocks: int) -> tuple[Float[np.ndarray, "models blocks blocks"], Float[np.ndarray, " models"]]:
    """(W C W′)⁻¹, padded with 0 to all the coefficients, and the logarithm of its determinant."""
    grid, cosines = noise_grid(blocks), cosine_coefficients(np.eye(blocks), blocks)
    used = grid.below_cutoff & (np.arange(blocks) > 0)
    both = used[:, :, None] & used[:, None, :]
    covariance = np.where(both, cosines.T @ grid.covariance @ cosines, np.eye(blocks))
    precision, log_determinant = np.zeros_like(covariance), 0.0
    for odd in (0, 1):
        precision[:, odd::2, odd::2] = np.linalg.inv(covariance[:, odd::2, odd::2])
        log_determinant += np.linalg.slogdet(covariance[:, odd::2, odd::2])[1]
    return precision * both, -np.asarray(log_determinant)


def _family_tables(
    family: Family, precision: Float[np.ndarray, "models frequencies frequencies"], dtype: np.dtype
) -> _FamilyTables:
    curves = cosine_coefficients(family.curves, precision.shape[1])
    weighted = np.tensordot(curves, precision, (2, 1)).transpose(1, 2, 0, 3)  # scale, model, rank, frequency
    information, rotation = np.linalg.eigh(weighted @ curves.transpose(1, 2, 0)[:, None])
    # An eigenvector's sign is arbitrary; fixing it gives the same result with any linear algebra library.
    rotation *= np.sign(np.take_along_axis(rotation, np.abs(rotation).argmax(axis=2, keepdims=True), axis=2))
    weighted = weighted if len(curves) == 1 else rotation.swapaxes(2, 3) @ weighted
    information, prior_variance = np.maximum(information, 0), np.array(family.amplitudes)[:, None] ** 2
    variances = 1 / (information.reshape(-1, len(curves)).T[:, None] + 1 / prior_variance)
    return _FamilyTables(
        scores=weighted.transpose(3, 2, 0, 1).astype(dtype, order="C").reshape(precision.shape[1], -1),
        variances=variances.astype(dtype, order="C"),
        shape_term=np.log(variances / prior_variance).sum(axis=0).reshape(-1, len(precision)) / 2,
        information=information.astype(dtype),
        rotation=rotation.astype(dtype),
    )


@cache
def _first_scores(blocks: int) -> list[int]:
    """For each family, where its curves begin among the scores."""
    counts = [len(family.curves.reshape(-1, blocks)) for family in families(blocks)]
    return [0, *accumulate(counts[:-1])]


def _score_rows(family: Family, first: int) -> Int[np.ndarray, "scales rank"]:
    rank, scales, _ = family.curves.shape
    return first + np.arange(rank * scales).reshape(rank, scales).T


def _stacked(tables: list[np.ndarray], *rank_axes: int) -> np.ndarray:
    """The families' tables, one after another, padded to the greatest rank."""

    def padded(table: np.ndarray) -> np.ndarray:
        return np.pad(table, [(0, (MOST_CURVES - size) * (axis in rank_axes)) for axis, size in enumerate(table.shape)])

    return np.concatenate(list(map(padded, tables)))


@cache
def _tables(blocks: int, dtype: np.dtype) -> _Tables:
    below_cutoff, (precision, log_precisions) = noise_grid(blocks).below_cutoff, _precisions(blocks)
    each = [_family_tables(family, precision, dtype) for family in families(blocks)]
    # Below a cutoff, a fast oscillation that stops mid-cycle looks like a step just before the end.
    unresolved = np.outer(shapes(blocks).closing, ~below_cutoff.all(axis=1))
    log_prior = np.log(shapes(blocks).prior)[:, None] - _RULED_OUT * unresolved
    shape_term = np.vstack([own.shape_term for own in each]) + log_prior[_row_shapes(blocks)]
    halves = [precision[:, odd::2, odd::2].transpose(1, 2, 0).reshape(blocks // 2, -1) for odd in (0, 1)]
    dof = (below_cutoff.sum(axis=1) - 1).astype(dtype)
    return _Tables(
        precision=np.array(halves, dtype),
        scores=np.hstack([own.scores for own in each]),
        trace=np.trace(precision, axis1=1, axis2=2).astype(dtype),
        dof=dof,
        log_precisions=log_precisions,
        exponent=np.tile(-dof / 2, (len(shape_term), 1)),
        shape_term=shape_term.astype(dtype),
        variances=tuple(own.variances for own in each),
        score_rows=_stacked(list(map(_score_rows, families(blocks), _first_scores(blocks))), 1),
        information=_stacked([own.information for own in each], 2),
        rotation=_stacked([own.rotation for own in each], 2, 3),
        curves=_stacked([family.curves.swapaxes(0, 1).astype(dtype) for family in families(blocks)], 1),
    )


class Evidence(NamedTuple):
    """Log posterior weights, up to one constant, and what the posterior of β needs."""

    without: Float[Array, " models"]  # no transient
    given: Float[Array, "rows models"]  # see `shape_rows`
    scores: Float[Array, "curves models"]  # s
    residual: Float[Array, "rows models"]  # y′ P y − Σ v s²


def weigh_hypotheses(means: Float[Array, " blocks"], floor: Scalar = 0.0, log_prior: Scalar = 0.0) -> Evidence:
    """`means` must vary, and be of order 1. They count as if white noise of deviation `floor` were added to them.

    `log_prior` is over the noise models. Each hypothesis is weighted by that, and by the prior of its shape. The work
    is done in the precision of the `means`.
    """
    xp, blocks, dtype = namespace(means), len(means), means.dtype
    tables, coefficients = _tables(blocks, dtype), cosine_coefficients(means, blocks).astype(dtype)
    models, halves = len(tables.trace), (coefficients[::2], coefficients[1::2])
    even, odd = (
        half @ (half @ table).reshape(-1, models) for half, table in zip(halves, tables.precision, strict=True)
    )
    total = (even + odd + floor**2 * tables.trace).astype(dtype)
    scores = coefficients @ tables.scores

    squares, explained = scores * scores, []
    for first, variances in zip(_first_scores(blocks), tables.variances, strict=True):
        rank, _, size = variances.shape
        terms = (squares[first * models + curve * size :][:size] * variances[curve] for curve in range(rank))
        explained.append(reduce(iadd, terms).ravel())
    # A sum of squares that is found by subtraction is rounding error below this.
    residual = xp.maximum(total - xp.concatenate(explained).reshape(-1, models), 16 * np.finfo(dtype).eps * total)

    above = log_likelihood_above(coefficients[1:] ** 2 + floor**2, np.ones(blocks - 1), LOWEST_CUTOFF)
    common = log_marginal_likelihood(1.0, tables.dof, tables.log_precisions)
    common = above[noise_grid(blocks).cutoff] + common + log_prior
    without = common - tables.dof / 2 * xp.log(total)
    # In place, since on the host the time goes to moving so large a table through memory.
    given = xp.log(residual)
    given *= tables.exponent
    given += tables.shape_term
    given += common.astype(dtype)
    return Evidence(without, given, scores.reshape(-1, models), residual)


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

    The error has one standard deviation of each rotated entry of β, with signs that vary from one hypothesis to
    the next, so that its square is on average the posterior variance.
    """
    xp, dtype = namespace(evidence.scores), evidence.scores.dtype
    tables, grid = _tables(blocks, dtype), shapes(blocks)
    scale, amplitude = xp.asarray(grid.scale)[shape], xp.asarray(grid.amplitude, dtype)[shape]
    variance = 1 / (xp.asarray(tables.information)[scale, noise] + amplitude[:, None] ** -2)
    scores = evidence.scores[xp.asarray(tables.score_rows)[scale], noise[:, None]]
    residual = evidence.residual[xp.asarray(shape_rows(blocks))[shape], noise]
    sigma = xp.sqrt(residual / (xp.asarray(tables.dof)[noise] - 2))

    rotated = xp.stack([variance * scores / sigma[:, None], _signs(len(shape)) * xp.sqrt(variance)], axis=1)
    coefficients = _products(rotated, xp.swapaxes(xp.asarray(tables.rotation)[scale, noise], 1, 2))
    both = coefficients @ xp.asarray(tables.curves)[scale]
    return both[:, 0], both[:, 1]
