"""A clinic with a weekly cycle: the mean wait and Monday's peak, with the period stated or found."""

import runpy
import warnings
from pathlib import Path

import numpy as np
from cases import replicate
from common import arguments, covers, header, row, share

import transient_jax as tj

one_run = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "clinic.py"))["one_run"]
WEEK, PEAK_HOUR = 7 * 24 * 60, 18


def clinic(rng, runs, days):
    made = [one_run(rng, -(-days // 7)) for _ in range(runs)]
    kept = [(arrivals[arrivals < days * 1440], waits[arrivals < days * 1440]) for arrivals, waits in made]
    return tj.Trace([waits for _, waits in kept], [arrivals for arrivals, _ in kept], held=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    args = arguments(__doc__, 200)
    arrivals, waits = one_run(np.random.default_rng(0), 20_000)  # its error is under a fifteenth of any below
    truth, at_peak = waits.mean(), waits[arrivals % WEEK // 60 == PEAK_HOUR].mean()
    header("runs × days", "cycle", "the week is used", "coverage", "width", "unsettled", "coverage at the peak")
    for runs, days in ((1, 28), (1, 56), (10, 28), (30, 17)):
        traces = list(replicate("clinic", lambda rng, runs=runs, days=days: clinic(rng, runs, days), args.runs))
        for cycle in (WEEK, None):
            results = [tj.analyze(trace, cycle=cycle) for trace in traces]
            means, weekly = [one.mean for one in results], [one for one in results if one.period == WEEK]
            error = np.sqrt(np.mean([(one.estimate - truth) ** 2 for one in means]))
            width = np.median([one.half_width for one in means]) / error
            peak = covers([tj.Estimate(*one.profile().iloc[PEAK_HOUR]) for one in weekly], at_peak)
            figures = len(weekly) / len(results), covers(means, truth), width, share(results, "unsettled"), peak
            row(f"{runs} × {days}", "stated" if cycle else "found", *figures)
