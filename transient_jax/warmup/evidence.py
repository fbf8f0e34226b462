"""The marginal likelihood of every hypothesis about a series of block means, in closed form.

The model, which `tj.models.level_transient_noise` states for NumPyro, is

    y = level + F β + ε,    β ~ Normal(0, a² σ² I),    ε ~ Normal(0, σ² C),

with flat priors on the level and on log σ. A hypothesis is a shape F, an amplitude a, a noise C and its cutoff. Let
the rows of W be the N waves below the cutoff, without wave 0, which goes with the level. Put P = W′ (W C W′)⁻¹ W, and
rotate the curves so that F′ P F = diag(λ). With the score s = F′ P y, the coefficients are independent given σ, with
variance v σ² and mean v s, where v = 1 / (λ + 1 / a²). Then

    log p(W y | hypothesis) = constant − ½ log |W C W′| + ½ Σ log(v / a²) − ½ N log(y′ P y − Σ v s²).

The waves above the cutoff are weighed by `cutoffs`. All but y′ P y and s is known in advance, so the whole grid costs
two matrix products.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._arrays import Array, Scalar, namespace
from .cutoffs import log_evidence, log_evidence_above
from .noises import LOWEST_CUTOFF, noise_grid, wave_coefficients
from .transients import MOST_CURVES, families, shapes

_WRITTEN_OUT = 3  # curves; up to here, a sum term by term is faster than a batch of tiny matrix products
_RULED_OUT = 1e4  # on a log likelihood; infinity would turn sums into NaN


class _FamilyTable(NamedTuple):
    rotation: Float[np.ndarray, "noises scales rank rank"]  # from the score on each curve to the rotated scores
    variance: Float[np.ndarray, "noises scales rank amplitudes"]  # v


class _Tables(NamedTuple):
    # A stationary noise looks the same backward, so its even waves are independent of its odd ones.
    precision: Float[np.ndarray, "2 half noises*half"]  # (W C W′)⁻¹ for each kind, padded with 0
    curves: Float[np.ndarray, "waves curves"]  # their coefficients, the even waves first
    trace: Float[np.ndarray, " noises"]  # of P
    freedom: Float[np.ndarray, " noises"]  # N
    log_precisions: Float[np.ndarray, " noises"]  # −log |W C W′|
    shape_term: Float[np.ndarray, "noises shapes"]  # ½ Σ log(v / a²)
    families: tuple[_FamilyTable, ...]
    # For looking up single hypotheses, padded to the greatest rank:
    information: Float[np.ndarray, "scales noises most_curves"]  # λ
    rotation: Float[np.ndarray, "scales noises most_curves most_curves"]


def _wave_precisions(blocks: int) -> tuple[Float[np.ndarray, "noises waves waves"], Float[np.ndarray, " noises"]]:
    """(W C W′)⁻¹, padded with 0 to all the waves, and the logarithm of its determinant."""
    grid, cosines = noise_grid(blocks), wave_coefficients(np.eye(blocks), blocks)
    used = grid.claimed & (np.arange(blocks) > 0)
    both = used[:, :, None] & used[:, None, :]
    covariance = np.where(both, cosines.T @ grid.covariance @ cosines, np.eye(blocks))
    return np.linalg.inv(covariance) * both, -np.linalg.slogdet(covariance)[1]


@cache
def _tables(blocks: int) -> _Tables:
    claimed, (precision, log_precisions) = noise_grid(blocks).claimed, _wave_precisions(blocks)
    informations = np.zeros((shapes(blocks).scale[-1] + 1, len(precision), MOST_CURVES))
    rotations = np.zeros((*informations.shape, MOST_CURVES))
    tables, shape_terms, first = [], [], 0
    for family in families(blocks):
        curves = wave_coefficients(family.curves, blocks)
        rank, scales, _ = curves.shape
        weighted = np.tensordot(curves, precision, (2, 1)).transpose(1, 2, 0, 3)  # scale, noise, rank, wave
        information, rotation = np.linalg.eigh(weighted @ curves.transpose(1, 2, 0)[:, None])
        information = np.maximum(information, 0)
        # An eigenvector's sign is arbitrary; fixing it gives the same result with any linear algebra library.
        rotation *= np.sign(np.take_along_axis(rotation, np.abs(rotation).argmax(axis=2, keepdims=True), axis=2))
        prior_variance = np.array(family.amplitudes) ** 2
        variance = 1 / (information.swapaxes(0, 1)[..., None] + 1 / prior_variance)
        tables.append(_FamilyTable(rotation.swapaxes(0, 1).copy(), variance.copy()))
        shape_terms.append(np.log(variance / prior_variance).sum(axis=2).reshape(len(precision), -1) / 2)
        informations[first : first + scales, :, :rank] = information
        rotations[first : first + scales, :, :rank, :rank] = rotation
        first += scales
    curves = wave_coefficients(shapes(blocks).curves, blocks).T
    # To the waves below a cutoff, a fast oscillation that stops mid-cycle looks like a step just before the end.
    unresolved = np.outer(~claimed.all(axis=1), shapes(blocks).closing)
    return _Tables(
        precision=np.stack([np.hstack(list(precision[:, odd::2, odd::2])) for odd in (0, 1)]),
        curves=np.vstack([curves[::2], curves[1::2]]),
        trace=np.trace(precision, axis1=1, axis2=2),
        freedom=claimed.sum(axis=1) - 1.0,
        log_precisions=log_precisions,
        shape_term=np.hstack(shape_terms) - _RULED_OUT * unresolved,
        families=tuple(tables),
        information=informations,
        rotation=rotations,
    )


class Evidence(NamedTuple):
    """Log marginal likelihoods, up to one constant, and what the coefficients' posterior needs."""

    without: Float[Array, " noises"]  # no transient
    given: Float[Array, "noises shapes"]
    scores: Float[Array, "noises curves"]  # F′ P y, before the rotation
    residual: Float[Array, "noises shapes"]  # y′ P y − Σ v s²


def weigh_hypotheses(means: Float[Array, " blocks"], floor: Scalar = 0.0) -> Evidence:
    """`means` must vary, and be of order 1. They count as if white noise of deviation `floor` were added to them."""
    xp, blocks = namespace(means), len(means)
    tables, waves = _tables(blocks), wave_coefficients(means, blocks)
    halves = waves[::2], waves[1::2]
    whitened = xp.hstack([(halves[odd] @ tables.precision[odd]).reshape(-1, blocks // 2) for odd in (0, 1)])
    total, scores = whitened @ xp.concatenate(halves) + floor**2 * tables.trace, whitened @ tables.curves

    explained, first = [], 0
    for family in tables.families:
        _, scales, rank, _ = family.rotation.shape
        explained.append(_explained(family, scores[:, first : first + scales * rank]))
        first += scales * rank
    # A sum of squares that is found by subtraction is rounding error below this.
    least = 16 * np.finfo(total.dtype).eps * total
    residual = xp.maximum(total[:, None] - xp.concatenate(explained, axis=1), least[:, None])

    above = log_evidence_above(waves[1:] ** 2 + floor**2, np.ones(blocks - 1), LOWEST_CUTOFF)
    common = above[noise_grid(blocks).cutoff] + log_evidence(1.0, tables.freedom, tables.log_precisions)
    without = common - tables.freedom / 2 * xp.log(total)
    given = (common[:, None] + tables.shape_term) - tables.freedom[:, None] / 2 * xp.log(residual)
    return Evidence(without, given, scores, residual)


def _explained(family: _FamilyTable, scores: Float[Array, "noises scales*rank"]) -> Float[Array, "noises shapes"]:
    """Σ v s² for each shape of one family."""
    noises, scales, rank, _ = family.rotation.shape
    scores = scores.reshape(noises, scales, rank)
    if rank > _WRITTEN_OUT:
        return ((scores[:, :, None] @ family.rotation) ** 2 @ family.variance).reshape(noises, -1)
    explained: Any = 0
    for turned in range(rank):
        score: Any = sum(scores[..., curve] * family.rotation[..., curve, turned] for curve in range(rank))
        explained = explained + score[..., None] ** 2 * family.variance[:, :, turned]
    return explained.reshape(noises, -1)


@cache
def _signs(points: int) -> Float[np.ndarray, "points most_curves"]:
    return np.random.default_rng(0).choice([-1.0, 1.0], (points, MOST_CURVES))


def fitted_transients(
    evidence: Evidence, shape: Int[Array, " points"], noise: Int[Array, " points"], blocks: int
) -> tuple[Float[Array, "points blocks"], Float[Array, "points blocks"]]:
    """For each of these hypotheses, the transient's posterior mean and one typical error of it, in units of σ.

    The error has one standard deviation of each rotated coefficient, with signs that vary from one hypothesis to
    the next, so that its square is on average the posterior variance.
    """
    xp, tables, grid = namespace(evidence.scores), _tables(blocks), shapes(blocks)
    members, scale, amplitude = (xp.asarray(column)[shape] for column in (grid.members, grid.scale, grid.amplitude))
    rotation = xp.asarray(tables.rotation)[scale, noise]
    variance = 1 / (xp.asarray(tables.information)[scale, noise] + amplitude[:, None] ** -2)
    unrotated = evidence.scores[noise[:, None], members]
    scores = sum(rotation[:, curve] * unrotated[:, curve, None] for curve in range(MOST_CURVES))
    sigma = xp.sqrt(evidence.residual[noise, shape] / (xp.asarray(tables.freedom)[noise] - 2))

    rotated = xp.stack([variance * scores / sigma[:, None], _signs(len(shape)) * xp.sqrt(variance)], axis=1)
    coefficients = sum(rotated[:, :, curve, None] * rotation[:, None, :, curve] for curve in range(MOST_CURVES))
    both = coefficients @ xp.asarray(grid.curves)[members]
    return both[:, 0], both[:, 1]
