"""The rank-normalised split R-hat, of Vehtari and others, *Rank-Normalization, Folding, and Localization*."""

from jaxtyping import Float

from .._backend.arrays import Array, Scalar, namespace, ratio
from .._backend.control import for_each
from .ranks import SAMPLE, normal_scores, sample_quantiles, spread_evenly
from .slices import Slices


def split_r_hat(slices: Slices, cut: Scalar) -> Scalar:
    """The greater of the R-hats of the kept values and of their distances from the median; 0 for a constant.

    Each run is split in halves of n values. With W the mean variance of the normal scores within a half, and B the
    variance of the halves' means, R² = (n − 1) / n + B / W.
    """
    xp, cut = namespace(slices.means), slices.clear_of(cut)
    kept = slices.durations(cut)
    first = slices.durations(cut, (cut + slices.lengths) / 2)
    halves = xp.stack([first, kept - first])
    lengths = halves.sum(axis=2)
    shares = lengths / lengths.sum()
    count = (lengths > 0).sum()
    values_in_half = xp.maximum((kept > 0).sum() / count, 2)
    sampled = spread_evenly(kept.ravel(), SAMPLE)

    def r_hat(values: Float[Array, "runs slices"]) -> Scalar:
        scores = normal_scores(values, sample_quantiles(values.ravel()[sampled]))
        means = ratio((halves * scores).sum(axis=2), lengths)
        within = (halves * (scores - means[:, :, None]) ** 2).sum() / lengths.sum()
        between = (shares * (means - (shares * means).sum()) ** 2).sum() * count / xp.maximum(count - 1, 1)
        # `within` is the plain mean square, which is (n − 1) / n of W.
        squared = (1 - 1 / values_in_half) * (1 + ratio(between, within))
        return xp.sqrt(squared) * (within > 1e-9)

    median = xp.sort(slices.values.ravel()[sampled])[SAMPLE // 2]
    return for_each(r_hat, xp.stack([slices.values, abs(slices.values - median)])).max()
