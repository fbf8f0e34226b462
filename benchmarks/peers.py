"""The peers, each as a function from a run to its cut and the half-width of its 95% interval, or to that alone."""

import logging
from functools import partial

import numpy as np
from scipy import stats

logging.disable(logging.WARNING)  # pymbar logs advice on import


def mser5(run):
    """kim-convergence's MSER-5, with 20 batch means on what it keeps."""
    from kim_convergence import mser_m

    cut = int(mser_m(run, batch_size=5)[1])
    batches = [batch.mean() for batch in np.array_split(run[cut:], min(20, len(run) - cut))]
    return cut, stats.t.ppf(0.975, len(batches) - 1) * stats.sem(batches)


def pymbar(run, stride=None):
    """`detect_equilibration`, by default trying 400 evenly spaced cuts."""
    from pymbar import timeseries

    cut, _, samples = timeseries.detect_equilibration(run, nskip=stride or max(1, len(run) // 400))
    return int(cut), 1.96 * run[cut:].std() / np.sqrt(samples)


def red(run):
    """RED's window method, with the interval that its effective sample size implies."""
    from red import detect_equilibration_window

    cut, _, samples = detect_equilibration_window(run, method="min_sse")
    return int(cut), 1.96 * run[int(cut) :].std() / np.sqrt(samples)


PEERS = {"MSER-5": mser5, "pymbar": pymbar, "RED": red}


def stacie(kept):
    """STACIE's half-width, from its exponential polynomial in the squared frequency. NaN if it finds no fit."""
    from stacie import ExpPolyModel, compute_spectrum, estimate_acint

    spectrum = compute_spectrum(kept / kept.std(), prefactors=2 / len(kept), include_zero_freq=False)
    try:
        return 1.96 * kept.std() * np.sqrt(estimate_acint(spectrum, ExpPolyModel([0, 2])).acint)
    except ValueError:
        return np.nan


def pyerrors(kept):
    """pyerrors' half-width, from Wolff's Γ-method with its automatic window."""
    from pyerrors import Obs

    observable = Obs([kept], ["run"])
    observable.gamma_method()
    return 1.96 * observable.dvalue


ERROR_BARS = {"STACIE": stacie, "pyerrors": pyerrors}


def peer_scores(peer, runs, truth):
    """The RMSE of the mean, and the coverage."""
    errors, half_widths = [], []
    for run in runs:
        try:
            cut, half_width = peer(run)
        except Exception:  # RED refuses a constant tail; its user would keep everything and have no interval
            cut, half_width = 0, np.nan
        errors.append(run[cut:].mean() - truth)
        half_widths.append(half_width)
    return np.sqrt(np.mean(np.square(errors))), float(np.mean(np.abs(errors) <= half_widths))


def until_narrow(procedure, more, half_width, budget):
    """kim-convergence's MSER-5 cut and its interval by `procedure`, on a run that grows from 1,000 by half each time.

    Its own driver gives up when the procedure asks for more data, so here that counts as an interval too wide.
    """
    import kim_convergence as kim

    run = more(1000)
    while True:
        ended, cut = kim.mser_m(run, batch_size=5)
        try:
            width = getattr(kim.ucl, procedure)().ucl(run[cut:]) if ended else np.inf
        except kim.CRError:
            width = np.inf
        if width <= half_width or len(run) == budget:
            return run[cut:].mean() - min(width, half_width), run[cut:].mean() + min(width, half_width)
        run = np.append(run, more(min(len(run) // 2, budget - len(run))))


SEQUENTIAL = {
    "N-Skart": partial(until_narrow, "N_SKART"),
    "Heidelberger–Welch": partial(until_narrow, "HeidelbergerWelch"),
}
