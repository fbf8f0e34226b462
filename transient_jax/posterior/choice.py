"""Choosing the cells and the model from the data, with the reason."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from .._backend.arrays import Scalar, namespace
from .._types import Bins
from ..errors import InputError
from ..occupancy.cells import Cells, count_distinct, distinct_states, requested_cells
from ..trace import Run, after, after_each
from ..warmup.diagnostics import Diagnostics
from .birth_death import birth_death
from .blocks import block_bootstrap, block_length
from .chains import continuous_chain, discrete_chain
from .data import ModelData, cell_paths, total_holding
from .markov_check import markov_objection, same_law_before
from .one_step import is_one_step

Model = Callable[[ModelData], object]
MODELS: dict[str, Model] = {
    "birth_death": birth_death,
    "block_bootstrap": block_bootstrap,
    "continuous_chain": continuous_chain,
    "discrete_chain": discrete_chain,
}

ASKED_FOR, GIVEN = "you asked for it", "you gave them"  # reasons for a model, and for draws of π

# The most states that are analysed one by one: for any series, for a Markov chain, and for a one-step chain.
FEW_STATES, CHAIN_STATES, ONE_STEP_STATES = 32, 150, 2000
_MOVES_PER_STATE = 10  # with fewer, the Markov checks have no power


class Choice(NamedTuple):
    data: ModelData
    model: Model
    reason: str


def check_model(model: Model | str | None) -> Model | str | None:
    """The name "chain" is kept, since which chain it means depends on the series."""
    if model is None or callable(model) or model == "chain":
        return model
    if not isinstance(model, str) or model.replace("-", "_") not in MODELS:
        raise InputError(f"model must be a NumPyro model or one of chain, {', '.join(MODELS)}, not {model!r}")
    return MODELS[model.replace("-", "_")]


def bootstrap_length(diagnostics: Diagnostics) -> Scalar:
    """The length of the bootstrap's blocks."""
    xp, runs = namespace(diagnostics.design_effect), len(diagnostics.cycles.whole_from)
    length = diagnostics.kept.length / xp.where(diagnostics.runs_share_noise, runs, 1)
    return block_length(length, diagnostics.fewest_samples, diagnostics.period, diagnostics.runs_disagree)


def model_data(whole: list[Run], cells: Cells, diagnostics: Diagnostics) -> ModelData:
    """The kept part of the runs on these cells; if there is a cycle, a whole number of them."""
    cut = float(diagnostics.cut.time)
    paths = cell_paths(
        after_each(whole, diagnostics.cycles.whole_from) if diagnostics.period else after(whole, cut), cells
    )
    dropped = total_holding(cell_paths([run.between(0, cut) for run in whole if cut], cells), cells.size)
    noise = map(float, (diagnostics.effective_samples, bootstrap_length(diagnostics), diagnostics.long_run.hurst))
    shared = bool(diagnostics.runs_share_noise)
    return ModelData(cells, paths, paths, dropped / dropped.sum() if cut else None, *noise, shared)  # type: ignore


def not_markov(diagnostics: Diagnostics) -> str | None:
    """What the values show that rules out a Markov model of them, or None."""
    findings = {
        "the runs disagree": diagnostics.runs_disagree,
        "the runs share their noise": diagnostics.runs_share_noise,
        "the series has a cycle": diagnostics.period,
        "the series has not settled": diagnostics.cut.alarming,
    }
    return next((words for words, holds in findings.items() if holds), None)


def why_intervals(diagnostics: Diagnostics, constant: bool) -> str:
    """Why the block bootstrap is the model."""
    reason = not_markov(diagnostics) or "values grouped into ranges are rarely Markov"
    return "the kept part never changes" if constant else reason


def choose(
    whole: list[Run], labels: tuple[str, ...] | None, bins: Bins | None, model: Model | None, diagnostics: Diagnostics
) -> Choice | None:
    """The cells and model that the arguments or the repeated values call for; None if the default intervals do."""
    if bins is not None or labels is not None:
        kept = after(whole, float(diagnostics.cut.time))
        cells = requested_cells("states" if bins is None else bins, whole, kept, labels)
        return choose_on(whole, cells, model, diagnostics)
    if count_distinct(whole) > min(ONE_STEP_STATES, sum(len(run.values) for run in whole) / 2):
        return None
    cells = distinct_states(whole, None)
    if cells.size > ONE_STEP_STATES:
        return None
    choice = choose_on(whole, cells, model, diagnostics)
    if choice.model is block_bootstrap:
        return choice if cells.size <= FEW_STATES else None
    return choice if cells.size <= CHAIN_STATES or is_one_step(choice.data) else None


def choose_on(whole: list[Run], cells: Cells, model: Model | None, diagnostics: Diagnostics) -> Choice:
    """The model for these cells, and the part of the runs that it may learn from."""
    data = model_data(whole, cells, diagnostics)
    choice = Choice(data, model, ASKED_FOR) if model else Choice(data, *_best_model(data, diagnostics))
    if diagnostics.cut.time and cells.states is not None and choice.model is not block_bootstrap:
        # A Markov chain's warm-up is good evidence on its rates, and the only evidence on far states.
        longer = replace(data, paths=cell_paths(whole, cells))
        if is_one_step(longer) == is_one_step(data) and same_law_before(longer, float(diagnostics.cut.time)):
            return choice._replace(data=longer)
    return choice


def _best_model(data: ModelData, diagnostics: Diagnostics) -> tuple[Model, str]:
    visited, objection = int((data.holding > 0).sum()), not_markov(diagnostics)
    if visited == 1 or data.cells.states is None:
        return block_bootstrap, why_intervals(diagnostics, visited == 1)
    one_step = visited > 2 and is_one_step(data)
    if not one_step and data.transitions.count.sum() < _MOVES_PER_STATE * visited:
        objection = objection or "states are visited too rarely to check a Markov model"
    if objection := objection or markov_objection(data):
        return block_bootstrap, objection
    if one_step:
        return birth_death, "the series moves one step at a time and passes the Markov checks"
    if data.continuous:
        return continuous_chain, "the states pass the Markov checks, with exponential holding times"
    return discrete_chain, "the states pass the Markov checks"
