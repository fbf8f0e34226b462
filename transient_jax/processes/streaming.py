"""What is kept of runs whose paths are not stored."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int


class Occupancy(NamedTuple):
    """The time that each replication spent in each cell.

    Attributes:
        shares: The share of each run's time in each cell, π_t. With `outside`, each row sums to 1.
        outside: The share that was spent beyond the last state.
        events: How many steps each run took.
        finished: False if the run stopped before the horizon.
    """

    shares: Float[Array, "replications cells"]
    outside: Float[Array, " replications"]
    events: Int[Array, " replications"]
    finished: Bool[Array, " replications"]
