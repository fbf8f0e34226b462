"""Names for the kinds of argument that recur."""

import datetime
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from numpyro.distributions import Distribution as Distribution
    from numpyro.infer.mcmc import MCMCKernel as MCMCKernel
    from scipy.sparse import sparray, spmatrix
    from scipy.stats.distributions import rv_frozen

    FrozenLaw: TypeAlias = rv_frozen
    Sparse: TypeAlias = sparray | spmatrix
else:  # these libraries are slow to load, and most calls need neither
    Distribution = MCMCKernel = FrozenLaw = Sparse = object

# These three have no narrower type that holds for every user.
PyTree: TypeAlias = Any
"""Arrays in any nesting of tuples, dicts and registered classes: the state or the parameters of your own process."""
Json: TypeAlias = dict[str, Any]
"""What `json.dumps` takes."""
ArvizData: TypeAlias = Any
"""An `InferenceData` on ArviZ 0.23, and a `DataTree` on 1.x."""

Number: TypeAlias = float | np.number | np.ndarray | jax.Array
"""One number. It may be traced by JAX."""
Reals: TypeAlias = NDArray[np.float64]
"""An array in the shape of the arguments, or a NumPy scalar if they are scalars."""
MatrixLike: TypeAlias = ArrayLike | Sparse
"""A square matrix, dense or SciPy sparse."""

Precision: TypeAlias = float | Mapping[str, float] | None
"""One number for every series, or one for each that is named."""

Seed: TypeAlias = int | jax.Array
"""A whole number below 2^32, or a JAX random key."""

Moment: TypeAlias = float | np.number | np.datetime64 | np.timedelta64 | datetime.date | datetime.timedelta
"""A reading of a clock: a number, a date or a duration."""
Times: TypeAlias = ArrayLike | Sequence[Moment] | Sequence[Sequence[Moment]]
"""Stamps, shared by the runs or given for each."""
Bins: TypeAlias = Literal["states"] | int | ArrayLike
"""Each distinct value, a number of cells, or their edges."""


class PandasSeries(Protocol):
    """Naming the class itself would match anything wherever pandas has no stubs."""

    def to_frame(self) -> object: ...


_Run: TypeAlias = np.ndarray | jax.Array | PandasSeries | Sequence[float] | Sequence[str]
OneSeries: TypeAlias = _Run | Sequence[_Run]
"""One run, or replications, of one quantity."""
