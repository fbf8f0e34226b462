"""The marginal likelihood of every hypothesis about a series of block means, in closed form.

The model, which `tj.models.level_transient_noise` states for NumPyro, is

    y = level + F β + ε,    β ~ Normal(0, a² σ² I),    ε ~ Normal(0, σ² C),

with flat priors on the level and on log σ. A hypothesis is a shape F, an amplitude a and a noise C. Let P be the
inverse of C with the level projected out, and rotate the curves so that F′ P F = diag(λ). With the score
s = F′ P y, the coefficients are independent given σ, with variance v σ² and mean v s, where v = 1 / (λ + 1 / a²).
Over n blocks,

    log p(y | hypothesis) = constant − ½ log(|C| 1′C⁻¹1) + ½ Σ log(v / a²) − ½ (n − 1) log(y′ P y − Σ v s²).

All but y′ P y and s is known in advance, so the whole grid costs two matrix products.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._arrays import Array, Scalar, namespace
from .cutoffs import log_evidence, log_evidence_above
from .noises import LOWEST_CUTOFF, noise_grid, wave_coefficients
from .transients import MOST_CURVES, families, shapes

_RULED_OUT = 1e4  # on a log likelihood; infinity would turn sums into NaN


class _FamilyTable(NamedTuple):
    rotation: Float[np.ndarray, "rank rank noises scales"]  # from the score on each curve to the rotated scores
    variance: Float[np.ndarray, "rank noises amplitudes scales"]  # v


class _Tables(NamedTuple):
    precision: Float[np.ndarray, "blocks noises*blocks"]  # P
    trace: Float[np.ndarray, " noises"]  # of P
    freedom: Float[np.ndarray, " noises"]  # N
    log_precisions: Float[np.ndarray, " noises"]  # −log |W C W′|
    shape_term: Float[np.ndarray, "noises shapes"]  # ½ Σ log(v / a²)
    families: tuple[_FamilyTable, ...]
    # For looking up single hypotheses, padded to the greatest rank:
    information: Float[np.ndarray, "scales noises most_curves"]  # λ
    rotation: Float[np.ndarray, "scales noises most_curves most_curves"]


@cache
def _tables(blocks: int) -> _Tables:
    grid, waves = noise_grid(blocks), wave_coefficients(np.eye(blocks), blocks).T
    covariance = grid.covariance
    precision, log_precisions = np.empty_like(covariance), np.empty(len(covariance))
    for noise, claimed in enumerate(grid.claimed):
        used = waves[claimed][1:]  # wave 0 goes with the level
        of_waves = used @ covariance[noise] @ used.T
        precision[noise] = used.T @ np.linalg.solve(of_waves, used)
        log_precisions[noise] = -np.linalg.slogdet(of_waves)[1]
    freedom = grid.claimed.sum(axis=1) - 1.0

    informations = np.zeros((shapes(blocks).scale[-1] + 1, len(covariance), MOST_CURVES))
    rotations = np.zeros((*informations.shape, MOST_CURVES))
    tables, shape_terms, first = [], [], 0
    for family in families(blocks):
        rank, scales, _ = family.curves.shape
        weighted = np.tensordot(family.curves, precision, (2, 1)).transpose(1, 2, 0, 3)  # scale, noise, rank, block
        information, rotation = np.linalg.eigh(weighted @ family.curves.transpose(1, 2, 0)[:, None])
        information = np.maximum(information, 0)
        # An eigenvector's sign is arbitrary; fixing it gives the same result with any linear algebra library.
        rotation *= np.sign(np.take_along_axis(rotation, np.abs(rotation).argmax(axis=2, keepdims=True), axis=2))
        prior_variance = np.array(family.amplitudes)[:, None] ** 2
        variance = 1 / (information.transpose(2, 1, 0)[:, :, None, :] + 1 / prior_variance)
        tables.append(_FamilyTable(rotation.transpose(2, 3, 1, 0).copy(), variance.copy()))
        shape_terms.append(np.log(variance / prior_variance).sum(axis=0).reshape(len(covariance), -1) / 2)
        informations[first : first + scales, :, :rank] = information
        rotations[first : first + scales, :, :rank, :rank] = rotation
        first += scales
    flat = precision.transpose(1, 0, 2).reshape(blocks, -1)
    # To the waves below a cutoff, a fast oscillation that stops mid-cycle looks like a step just before the end.
    shape_term = np.hstack(shape_terms) - _RULED_OUT * np.outer(~grid.claimed.all(axis=1), shapes(blocks).closing)
    trace = np.trace(precision, axis1=1, axis2=2)
    return _Tables(flat, trace, freedom, log_precisions, shape_term, tuple(tables), informations, rotations)


class Evidence(NamedTuple):
    """Log marginal likelihoods, up to one constant, and what the coefficients' posterior needs."""

    without: Float[Array, " noises"]  # no transient
    given: Float[Array, "noises shapes"]
    scores: Float[Array, "noises curves"]  # F′ P y, before the rotation
    residual: Float[Array, "noises shapes"]  # y′ P y − Σ v s²


def weigh_hypotheses(means: Float[Array, " blocks"], floor: Scalar = 0.0) -> Evidence:
    """`means` must vary, and be of order 1. They count as if white noise of deviation `floor` were added to them."""
    xp, blocks = namespace(means), len(means)
    tables = _tables(blocks)
    whitened = (means @ tables.precision).reshape(-1, blocks)
    total, scores = whitened @ means + floor**2 * tables.trace, whitened @ shapes(blocks).curves.T

    explained, first = [], 0
    for rotation, variance in tables.families:
        rank, _, noises, scales = rotation.shape
        own = [scores[:, first + curve * scales : first + (curve + 1) * scales] for curve in range(rank)]
        first += rank * scales
        # Summed term by term: on the CPU, JAX 0.10 miscompiles a product followed by a sum over a short axis.
        squares: Any = sum(rotation[curve] * own[curve] for curve in range(rank)) ** 2
        by_amplitude: Any = sum(variance[curve] * squares[curve][:, None] for curve in range(rank))
        explained.append(by_amplitude.reshape(noises, -1))
    # A sum of squares that is found by subtraction is rounding error below this.
    least = 16 * np.finfo(total.dtype).eps * total
    residual = xp.maximum(total[:, None] - xp.concatenate(explained, axis=1), least[:, None])
    power = wave_coefficients(means, blocks)[1:] ** 2 + floor**2
    above = log_evidence_above(power, np.ones(blocks - 1), LOWEST_CUTOFF)[noise_grid(blocks).cutoff]
    without = above + log_evidence(total, tables.freedom, tables.log_precisions)
    given = (without[:, None] + tables.shape_term) - tables.freedom[:, None] / 2 * xp.log(residual / total[:, None])
    return Evidence(without, given, scores, residual)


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

    signs = np.random.default_rng(0).choice([-1.0, 1.0], variance.shape)
    rotated = xp.stack([variance * scores / sigma[:, None], signs * xp.sqrt(variance)], axis=1)
    coefficients = sum(rotated[:, :, curve, None] * rotation[:, None, :, curve] for curve in range(MOST_CURVES))
    both = coefficients @ xp.asarray(grid.curves)[members]
    return both[:, 0], both[:, 1]
