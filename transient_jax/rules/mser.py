"""White's marginal standard error rule."""

from jaxtyping import Float

from .._backend.arrays import Array, Scalar, namespace, reverse_cumsum
from .._types import Moment, Times
from ..errors import InputError, check_count, check_number
from .base import Deletion, batched, deletion, even_grid, one_series


def mser_index(batches: Float[Array, " n"], last: int) -> Scalar:
    """The cut, up to `last`, with the least variance over count of what is kept. Traceable."""
    xp = namespace(batches)
    batches = batches - batches[len(batches) // 2 :].mean()
    count = xp.arange(len(batches), 0, -1)
    squares = xp.maximum(reverse_cumsum(batches**2) - reverse_cumsum(batches) ** 2 / count, 0)
    return xp.argmin((squares / count / count)[: last + 1])


def mser(
    values: object,
    times: Times | None = None,
    *,
    horizon: Moment | Times | None = None,
    batch: int = 5,
    limit: float = 0.5,
) -> Deletion:
    """White's marginal standard error rule: the cut that minimises the variance of what is kept, over its count.

    Runs are averaged first.

    Args:
        values: One series, in any form that `analyze` takes.
        times: As in `analyze`.
        horizon: As in `analyze`.
        batch: How many values go into each mean that the rule sees. The default gives MSER-5.
        limit: The greatest share of the run that may be cut.

    Returns:
        A `Deletion`, with the cut and the mean of what it keeps.
    """
    timeline = one_series(values, times, horizon)
    runs, step = even_grid(timeline)
    batch = check_count("batch", batch)
    batches = batched(runs.mean(axis=0), batch)
    if len(batches) < 3:
        raise InputError(f"too short: {runs.shape[1]} values make fewer than 3 batches of {batch}")
    last = min(int(check_number("limit", limit, 0, 1) * len(batches)), len(batches) - 2)
    return deletion(timeline, int(mser_index(batches, last)) * batch * step)
