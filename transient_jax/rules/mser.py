"""White's marginal standard error rule."""

from typing import Any

from jaxtyping import Float

from .._arrays import Array, namespace, reverse_cumsum
from ..errors import InputError, check_count, check_number
from .base import Deletion, batched, deletion, even_grid, one_series


def mser_index(batches: Float[Array, " n"], last: int) -> Any:
    """The cut, up to `last`, with the least variance over count of what is kept. Traceable."""
    xp = namespace(batches)
    batches = batches - batches[len(batches) // 2 :].mean()
    count = xp.arange(len(batches), 0, -1)
    squares = xp.maximum(reverse_cumsum(batches**2) - reverse_cumsum(batches) ** 2 / count, 0)
    return xp.argmin((squares / count / count)[: last + 1])


def mser(values: Any, times: Any = None, *, horizon: Any = None, batch: int = 5, limit: float = 0.5) -> Deletion:
    """MSER-m on means of `batch` values, averaged over the runs. At most the share `limit` is cut."""
    timeline = one_series(values, times, horizon)
    runs, step = even_grid(timeline)
    batch = check_count("batch", batch)
    batches = batched(runs.mean(axis=0), batch)
    if len(batches) < 3:
        raise InputError(f"too short: {runs.shape[1]} values make fewer than 3 batches of {batch}")
    last = min(int(check_number("limit", limit, 0, 1) * len(batches)), len(batches) - 2)
    return deletion(timeline, int(mser_index(batches, last)) * batch * step)
