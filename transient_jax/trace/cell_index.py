"""The cell of each value, for simulators and estimators alike."""

from jaxtyping import Int

from .._backend.arrays import Array, namespace, search


def cells_of(values: Array, states: int | None, edges: Array | None = None) -> Int[Array, "..."]:
    """The interval between `edges` that holds each value or, without them, its state.

    Each whole number below `states` is its own cell. Any other value goes to one more, numbered `states`.
    """
    if edges is not None:
        return search(edges, values)
    assert states is not None
    xp = namespace(values)
    inside = (values >= 0) & (values < states) & (values == xp.floor(values))
    return xp.where(inside, values, states).astype(int)
