"""The coupling over the posterior of π, for the runs as given."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ..coupling import couple_posterior
from ..occupancy import Cells, first_crossings, first_visits, holding_times
from ..trace import Run

_couple = jax.jit(lambda seed, occupancy, pi: couple_posterior(jax.random.key(seed), occupancy, pi, occupancy))


class Hitting(NamedTuple):
    """Times are elapsed, and infinite where the run never reached the cell."""

    occupancy: Float[np.ndarray, " cells"]
    z: Int[np.ndarray, " draws"]
    z_star: Int[np.ndarray, " draws"]
    t: Float[np.ndarray, " draws"]
    t_star: Float[np.ndarray, " draws"]
    censored: float  # the probability of an infinite T*, summed over cells and so free of sampling noise


def reaching_times(runs: list[Run], cells: Cells, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each run and each of `size` cells, the time spent there and when it was first reached."""
    holding, visits = np.zeros((len(runs), size)), np.full((len(runs), size), np.inf)
    for index, run in enumerate(runs):
        states = cells.assign(run.values)
        holding[index] = holding_times(states, size, run.durations)
        reached = first_visits(states, cells.size, None if run.bounds is None else run.bounds[:-1])
        visits[index, : cells.size] = first_crossings(reached) if cells.states is None else reached
    return holding, visits


def couple_runs(
    runs: list[Run], cells: Cells, pi: Float[np.ndarray, "draws cells"], rng: np.random.Generator
) -> Hitting:
    """With several runs π_t is their pooled occupancy, and each draw times its visits on a run picked at random."""
    size = pi.shape[1]
    holding, visits = reaching_times(runs, cells, size)
    occupancy = holding.sum(axis=0) / holding.sum()
    # Padding to a few sizes lets traces share one compilation. The times are looked up here, in double precision.
    padding = (0, 4 ** max(2, int(np.ceil(np.log2(size) / 2))) - size if size <= 1024 else -size % 1024)
    padded = np.pad(occupancy.astype(np.float32), padding), np.pad(pi.astype(np.float32), ((0, 0), padding))
    coupling = _couple(np.uint32(rng.integers(2**31)), *padded)
    z, z_star = np.asarray(coupling.z, int), np.asarray(coupling.z_star, int)
    run_of = rng.choice(len(runs), len(z), p=holding.sum(axis=1) / holding.sum())
    censored = holding.sum(axis=1) / holding.sum() @ np.isinf(visits) @ pi.mean(axis=0)
    return Hitting(occupancy, z, z_star, visits[run_of, z], visits[run_of, z_star], float(censored))
