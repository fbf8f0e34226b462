"""The chains of a NumPyro kernel, as runs that can be extended."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import jax
import numpy as np

from .._backend.control import entry, stack
from .._engine.devices import DeviceChoice, find_devices
from .._types import ArvizData, PyTree
from ..errors import InputError
from ..posterior.to_arviz import to_arviz
from ..result.goals import chosen_series
from ..trace import Trace, Units
from ..trace.doubts import of_divergences
from ..trace.trees import flatten

BLOCK = 100  # draws in a call of the compiled code
_STATISTICS = {  # under ArviZ's names
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "num_steps",
    "acceptance_rate": "accept_prob",
    "step_size": "adapt_state.step_size",
    "lp": "potential_energy",
}


def is_sampler(source: object) -> bool:
    return all(hasattr(source, name) for name in ("init", "sample", "sample_field", "postprocess_fn"))


def _statistics(state: PyTree) -> dict[str, jax.Array]:
    found: dict[str, jax.Array] = {}
    for name, field in _STATISTICS.items():
        try:
            value = attrgetter(field)(getattr(state, "hmc_state", state))
        except AttributeError:
            continue
        found |= {} if value is None else {name: -value if name == "lp" else value}
    return found


def _moves_all_chains(kernel: Any) -> bool:
    """Only NumPyro's HMC and its ensembles take a batch of keys. Any other kernel is promised to run one chain."""
    from numpyro.infer import HMC

    return isinstance(kernel, HMC) or getattr(kernel, "is_ensemble_kernel", False)


def _initial(kernel: Any, keys: jax.Array, adapt: int, given: PyTree, arguments: tuple) -> PyTree:
    if len(keys) == 1 or _moves_all_chains(kernel):
        return kernel.init(keys if len(keys) > 1 else keys[0], adapt, given, *arguments)
    return stack([kernel.init(key, adapt, entry(given, chain), *arguments) for chain, key in enumerate(keys)])


def _with_new_keys(state: PyTree, seed: int) -> PyTree:
    """From the state's own, so that going on never repeats an earlier call."""
    keys, fold_in = state.rng_key, partial(jax.random.fold_in, data=np.uint32(seed))
    is_batch = keys.ndim > (0 if jax.dtypes.issubdtype(keys.dtype, jax.dtypes.prng_key) else 1)
    return state._replace(rng_key=jax.vmap(fold_in)(keys) if is_batch else fold_in(keys))


def _block(kernel: Any, args: tuple, kwargs: Mapping[str, Any], chains: int, state: PyTree) -> tuple[PyTree, PyTree]:
    """The draws, on the model's own scale, and their statistics. Each has the chains first."""

    def sample(state: PyTree) -> PyTree:
        return kernel.sample(state, args, kwargs)

    def draw(state: PyTree, _: None) -> tuple[PyTree, PyTree]:
        state = sample(state) if chains == 1 or _moves_all_chains(kernel) else jax.vmap(sample)(state)
        return state, (getattr(state, kernel.sample_field), _statistics(state))

    # Not the engine's stepper: a NumPyro kernel carries its own key.
    state, drawn = jax.lax.scan(draw, state, length=BLOCK)
    draws, statistics = jax.tree.map(
        lambda leaf: leaf[None] if chains == 1 or leaf.ndim < 2 else leaf.swapaxes(0, 1), drawn
    )
    sites = flatten(jax.vmap(jax.vmap(kernel.postprocess_fn(args, kwargs)))(draws))[0]
    return state, ({name or "draws": value for name, value in sites.items()}, statistics)


class Chains:
    """Vectorised chains. They adapt first, unless they `start` from the state that an earlier call ended in."""

    def __init__(
        self,
        kernel: Any,
        model_arguments: tuple[tuple, Mapping[str, Any]],
        start: PyTree,
        count: int,
        adapt: int,
        seed: int,
        var_names: Sequence[str] | None,
        device: DeviceChoice,
    ) -> None:
        self.device = find_devices(device, count)[0]
        kernel = copy.deepcopy(kernel)  # `init` rewires a kernel for its number of chains
        resumed = hasattr(start, kernel.sample_field)
        adapt = 0 if resumed else BLOCK * -(-adapt // BLOCK)
        given = getattr(start, kernel.sample_field) if resumed else start
        with jax.default_device(self.device):
            keys = jax.random.split(jax.random.PRNGKey(seed), count)
            fresh = _initial(kernel, keys, adapt, given, model_arguments)
        if resumed and jax.tree.map(np.shape, given) != jax.tree.map(np.shape, getattr(fresh, kernel.sample_field)):
            raise InputError("start is the state of another model, or of another number of chains")
        self.state = _with_new_keys(start, seed) if resumed else fresh
        self.advance = jax.jit(partial(_block, kernel, *model_arguments, count))
        sites = jax.eval_shape(self.advance, self.state)[1][0]
        self.entries = {
            f"{site}[{', '.join(map(str, index))}]" if index else site: (site, index)
            for site, draws in sites.items()
            for index in np.ndindex(draws.shape[2:])
        }
        self.names = chosen_series(list(self.entries), var_names)
        self.adapting, self.blocks, self.length = adapt, list[PyTree](), 0

    def until(self, length: int) -> dict[str, Trace]:
        with jax.default_device(self.device):
            for _ in range(self.adapting // BLOCK):
                self.state = self.advance(self.state)[0]
            while BLOCK * len(self.blocks) < length:
                self.state, drawn = self.advance(self.state)
                self.blocks.append(jax.device_get(drawn))
        self.adapting, self.length = 0, length
        sites = self._drawn()[0]
        doubts = (of_divergences(self.divergences),) if self.divergences else ()
        traces = {
            name: Trace(sites[self.entries[name][0]][:, :, *self.entries[name][1]], name=name) for name in self.names
        }
        for trace in traces.values():
            trace.units = Units(value="draw")
            trace.doubts = doubts
        return traces

    def _drawn(self) -> PyTree:
        return jax.tree.map(lambda *blocks: np.concatenate(blocks, axis=1)[:, : self.length], *self.blocks)

    @property
    def divergences(self) -> int:
        flags = [statistics["diverging"] for _, statistics in self.blocks if "diverging" in statistics]
        return int(np.concatenate(flags, axis=1)[:, : self.length].sum()) if flags else 0

    def to_arviz(self, cut: int, attrs: dict[str, Any]) -> ArvizData:
        """Every site, from the draw `cut` on."""
        sites, statistics = jax.tree.map(lambda leaf: leaf[:, cut:], self._drawn())
        shape = next(iter(sites.values())).shape[:2]
        statistics = {name: np.broadcast_to(value, shape) for name, value in statistics.items() if value.ndim == 2}
        return to_arviz({"posterior": sites, "sample_stats": statistics}, {}, {}, attrs)
