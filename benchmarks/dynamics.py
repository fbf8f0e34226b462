"""The mean's interval on smooth, oscillating, chaotic and rounded output, beside STACIE's and pyerrors'.

Those two do not choose a cut, so they are given what ours keeps. A width is the median half-width over the RMSE of the
estimate, and an exact interval gives 1.96.
"""

import warnings
import zlib

import numpy as np
from common import arguments, covers, header, row, share
from flows import FLOWS
from peers import ERROR_BARS

import transient_jax as tj

_LONG_RUNS, _LONGER = 100, 10  # for a mean with no closed form; their error is a thirtieth of one run's


def main():
    args = arguments(__doc__, 100)
    warnings.simplefilter("ignore")  # the peers warn of short series
    header("coverage, width", "transient-jax", *ERROR_BARS, "unsettled")
    table = []
    for name, (make, size, truth) in FLOWS.items():
        if args.only not in name:
            continue
        rng = np.random.default_rng([7, zlib.crc32(name.encode())])
        runs = make(rng, args.runs, size).astype(float)
        if truth is None:
            truth = make(rng, _LONG_RUNS, (_LONGER + 1) * size)[:, size:].mean()
        results = [tj.analyze(run, seed=seed) for seed, run in enumerate(runs)]
        means = [result.mean for result in results]
        error = np.sqrt(np.mean([(mean.estimate - truth) ** 2 for mean in means]))
        scores = [(covers(means, truth), np.median([mean.half_width for mean in means]) / error)]

        kept = [result.trim(run) for result, run in zip(results, runs, strict=True)]
        errors = np.abs([part.mean() - truth for part in kept])
        for peer in ERROR_BARS.values():
            half_widths = np.array([peer(part) for part in kept])
            scores.append((np.mean(errors <= half_widths), np.nanmedian(half_widths) / np.sqrt(np.mean(errors**2))))
        table.append(scores)
        row(name, *(f"{coverage:.2f}, {width:.1f}" for coverage, width in scores), share(results, "unsettled"))
    coverages, widths = np.transpose(table)
    for name, summary in (
        ("**average, median**", (coverages.mean(axis=1), np.median(widths, axis=1))),
        ("**worst**", (coverages.min(axis=1), widths.max(axis=1))),
    ):
        row(name, *(f"{coverage:.2f}, {width:.1f}" for coverage, width in zip(*summary, strict=True)), "")


if __name__ == "__main__":
    main()
