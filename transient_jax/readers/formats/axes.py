"""Which axis of an array counts runs, and which counts steps."""

import re

import numpy as np

from ...errors import InputError

_MEANINGS = {
    "runs": r"(run|chain|walker|rep|replica|replication)s?",
    "steps": r"(step|draw|time|sample|iteration)s?",
    "series": r"series|(parameter|param|variable|column|dim)s?",
}
_FEW_STEPS = 50  # with more runs than that besides, this is more likely a count of walkers
_DEPENDENT = 0.3  # a correlation between neighbours that independent runs, dozens of them, do not reach by chance
_SAMPLE = 2000  # entries along the first axis that are looked at


def runs_first(array: np.ndarray, axes: str) -> np.ndarray:
    """The array as (runs, steps, ...), given names for its axes such as "steps,runs,series"."""
    words = re.findall(r"\w+", axes.lower())
    kinds = [next((kind for kind, known in _MEANINGS.items() if re.fullmatch(known, word)), None) for word in words]
    if None in kinds or kinds.count("steps") != 1 or kinds.count("runs") > 1:
        raise InputError(f'axes must name each axis as runs, steps or series, as in "steps,runs,series", not {axes!r}')
    if kinds[-1] == "series" and array.ndim == len(kinds) - 1:  # a scalar beside vector parameters
        kinds.pop()
    if len(kinds) > array.ndim or (len(kinds) < array.ndim and kinds[-1] != "series"):
        raise InputError(f"axes names {len(words)} axes, but the array has shape {array.shape}")
    if "runs" not in kinds:
        array, kinds = array[None], ["runs", *kinds]
    return np.moveaxis(array, [kinds.index("runs"), kinds.index("steps")], [0, 1])


def _neighbour_correlation(array: np.ndarray) -> float:
    """Along the first axis, once what its entries share is taken out."""
    deviations = array - array.mean(axis=0)
    scale = np.abs(deviations).max()
    if not 0 < scale < np.inf:
        return 0.0
    deviations /= scale
    return float((deviations[1:] * deviations[:-1]).mean() / (deviations**2).mean())


def check_orientation(array: np.ndarray, name: str) -> None:
    """Refuse an array of (runs, steps, ...) that is more likely the other way round, as emcee's are."""
    if array.ndim < 2 or array.dtype.kind not in "iuf" or not array.size or array.shape[0] <= max(array.shape[1], 32):
        return
    first = array[:_SAMPLE].reshape(-1, array.shape[1], int(np.prod(array.shape[2:])))[..., 0].astype(float)
    if not np.isfinite(first).all():
        return
    across_runs, along_steps = _neighbour_correlation(first), _neighbour_correlation(first.T)
    few_steps = array.ndim > 2 and array.shape[1] < _FEW_STEPS and along_steps < _DEPENDENT
    if few_steps or across_runs > max(_DEPENDENT, 2 * along_steps):
        rest = ",series" * (array.ndim > 2)
        raise InputError(
            f"{name} has shape {array.shape}, which would be {array.shape[0]:,} runs of {array.shape[1]:,} steps, but "
            f"its first axis seems to count steps; state the axes with --axes steps,runs{rest} or runs,steps{rest}"
        )
