"""Choosing the cells and the model from the data, with the reason."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import InputError
from ..occupancy.cells import distinct_states, quantile_cells, requested_cells, sample_values
from ..trace import Run, after
from .birth_death import birth_death
from .blocks import block_bootstrap
from .chains import continuous_chain, discrete_chain
from .data import ModelData, cell_paths, total_holding
from .ladder import is_ladder
from .markov_check import markov_objection, same_law_before

Model = Callable[[ModelData], Any]
MODELS: dict[str, Model] = {
    model.__name__: model for model in (birth_death, block_bootstrap, continuous_chain, discrete_chain)
}

_INTERVALS = 10
_FEW_STATES, _CHAIN_STATES, _LADDER_STATES = 32, 150, 2000
_MOVES_PER_STATE = 10


class Choice(NamedTuple):
    data: ModelData
    model: Model
    reason: str


def check_model(model: Model | str | None) -> Model | None:
    if model is None or callable(model):
        return model
    if not isinstance(model, str) or model.replace("-", "_") not in MODELS:
        raise InputError(f"model must be a NumPyro model or one of {', '.join(MODELS)}, not {model!r}")
    return MODELS[model.replace("-", "_")]


def choose(
    whole: list[Run],
    cut: float,
    labels: tuple[str, ...] | None,
    bins: Any,
    model: Model | None,
    effective_samples: float,
    block_length: float,
    objection: str | None,
) -> Choice:
    """`objection` is a reason, found earlier, why no Markov model will do."""
    kept = after(whole, cut)

    def on(cells: Any) -> Choice:
        paths = cell_paths(kept, cells)
        dropped = total_holding(cell_paths([run.between(0, cut) for run in whole if cut], cells), cells.size)
        data = ModelData(cells, paths, paths, dropped / dropped.sum() if cut else None, effective_samples, block_length)
        choice = Choice(data, model, "you asked for it") if model else Choice(data, *_best_model(data, objection))
        if cut and cells.states is not None and choice.model is not block_bootstrap:
            # A Markov chain's warm-up is good evidence on its rates, and the only evidence on far states.
            longer = replace(data, paths=cell_paths(whole, cells))
            if is_ladder(longer) == is_ladder(data) and same_law_before(longer, cut):
                return choice._replace(data=longer)
        return choice

    if bins is not None or labels is not None:
        return on(requested_cells("states" if bins is None else bins, whole, kept, labels))
    distinct, values = len(sample_values(whole)[0]), sum(len(run.values) for run in whole)
    if distinct <= min(_LADDER_STATES, values / 2):
        cells = distinct_states(whole, None)
        if cells.size <= _LADDER_STATES:
            choice = on(cells)
            limit = _FEW_STATES if choice.model is block_bootstrap else _CHAIN_STATES
            if cells.size <= limit or (choice.model is not block_bootstrap and is_ladder(choice.data)):
                return choice
    return on(quantile_cells(kept, _INTERVALS))


def _best_model(data: ModelData, objection: str | None) -> tuple[Model, str]:
    visited = int((data.holding > 0).sum())
    if visited == 1:
        return block_bootstrap, "the kept part never leaves one cell"
    if data.cells.states is None:
        return block_bootstrap, objection or "values grouped into intervals are rarely Markov"
    ladder = visited > 2 and is_ladder(data)
    if not ladder and data.transitions.count.sum() < _MOVES_PER_STATE * visited:
        objection = objection or "states are visited too rarely to check a Markov model"
    if objection := objection or markov_objection(data):
        return block_bootstrap, objection
    if ladder:
        return birth_death, "the series moves one step at a time and passes the Markov checks"
    if data.continuous:
        return continuous_chain, "the states pass the Markov checks, with exponential holding times"
    return discrete_chain, "the states pass the Markov checks"
