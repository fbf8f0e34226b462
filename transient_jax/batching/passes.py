"""The two passes over the series. The first ends before the second begins, since each one's prior needs the others."""

from collections.abc import Generator, Iterator, Mapping
from functools import partial
from itertools import chain

import numpy as np

from .._alike import map_alike
from .._arrays import namespace
from .._control import entry
from .._devices import find_devices
from ..core.on_host import diagnose_runs, kind_of, numeric_series
from ..core.series import Stored
from ..core.stages import Findings, diagnose, infer, weigh_transients
from ..posterior.variates import HostVariates
from ..trace import PaddedRuns, Run, Timeline, after, pad_runs
from ..warmup.diagnostics import Diagnostics
from ..warmup.many_series import priors_of
from ..warmup.running_average import named_as_running_average
from ..warmup.views import TransientEvidence
from .compiled import compiled_groups, finish_group, weigh_group
from .jobs import Job, Settings

Diagnosed = tuple[int, Diagnostics, Findings | None]


def diagnose_all(timelines: list[Timeline], settings: Settings) -> Generator[Diagnosed, None, None]:
    """Each series' position and diagnostics, in no fixed order. A batch also gives the bootstrap's findings."""
    if settings.device is not None:
        find_devices(settings.device, len(timelines))  # a wrong name is an error even if nothing is compiled
    groups = compiled_groups(timelines, settings.device) if settings.cuts is None else []
    on_host = sorted(set(range(len(timelines))).difference(*groups))
    series = {position: numeric_series(timelines[position]) for position in on_host}

    compiled = (weigh_group(timelines, group, settings.device) for group in groups)
    jobs = _with_priors(timelines, chain(_weigh_on_host(series, settings), *compiled), settings)

    for position, diagnostics, found in _finish_on_host(timelines, series, jobs, settings):
        del jobs[position]  # its evidence is as large as its values
        yield position, diagnostics, found
    for group in groups:
        for position, found in finish_group(timelines, jobs, group, settings):
            if position != group[-1]:  # the last chunk is padded with it
                del jobs[position]
            yield position, found.diagnostics, found


def _with_priors(
    timelines: list[Timeline], weighed: Iterator[tuple[int, TransientEvidence]], settings: Settings
) -> dict[int, Job]:
    evidence = {}
    for position, own in weighed:
        evidence[position] = own
        settings.report(len(evidence), 2 * len(timelines))
    priors = priors_of([evidence[position] for position in range(len(timelines))])
    return {
        position: Job(evidence[position], entry(priors, position), named_as_running_average(timeline.trace.name))
        for position, timeline in enumerate(timelines)
    }


def _weigh_on_host(
    series: Mapping[int, list[list[Run]]], settings: Settings
) -> Iterator[tuple[int, TransientEvidence]]:
    """The priors must be learnt from what the cuts are judged on, which is what follows a fixed cut."""
    judged = {
        position: after(runs, settings.cuts[position]) if settings.cuts and settings.cuts[position] else runs
        for position, (runs, *_) in series.items()
    }
    kinds = {position: kind_of(runs) for position, runs in judged.items()}
    return map_alike(lambda runs: weigh_transients(Stored.of(runs)), lambda at: (pad_runs(judged[at]),), kinds)


def _finish_on_host(
    timelines: list[Timeline], series: Mapping[int, list[list[Run]]], jobs: Mapping[int, Job], settings: Settings
) -> Iterator[Diagnosed]:
    """Labels, and series with a fixed cut, go one by one."""
    kinds = {}
    for position, own in series.items():
        labels = timelines[position].trace.labels is not None
        fixed = settings.cuts[position] if settings.cuts else None
        if labels or fixed is not None:
            evidence, prior, named_running = jobs[position]
            yield position, diagnose_runs(own, evidence, prior, fixed, named_running, labels), None
        else:
            kinds[position] = kind_of(own[0])
    last_stages = partial(_last_stages, settings)
    for position, found in map_alike(last_stages, lambda at: (pad_runs(timelines[at].runs), jobs[at]), kinds):
        yield position, *found


def _last_stages(settings: Settings, runs: PaddedRuns, job: Job) -> tuple[Diagnostics, Findings | None]:
    """One series alone may yet get another model, so only a batch, which does it cheaply, goes on to the bootstrap."""
    series = Stored.of(runs)
    diagnostics = diagnose(series, job.evidence, job.prior, job.named_running)
    if not settings.bootstraps or namespace(series.origin) is np:
        return diagnostics, None
    return diagnostics, infer(HostVariates.seeded(settings.seed, settings.draws), series, diagnostics, settings.goal)
