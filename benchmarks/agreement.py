"""Whether our classical rules cut where the packages that implement them do."""

import numpy as np
import peers
from cases import SETTLING, replicate
from common import arguments, header, row

from transient_jax import rules

CASES = ("stationary_ar2", "far_start_short", "erlang_from_backlog", "heavy_tailed_noise", "ringing")
PAIRS = {
    # kim-convergence searches all but the last 5 batches, and not only the first half.
    "MSER-5 and kim-convergence": (lambda run: rules.mser(run, limit=1 - 27.5 / len(run)), peers.mser5),
    "Chodera and pymbar": (rules.chodera, lambda run: peers.pymbar(run, stride=1)),
    "RED and red-molsim": (rules.red, peers.red),
}

if __name__ == "__main__":
    count = arguments(__doc__, 10).runs
    runs = [run for name in CASES for run in replicate(name, SETTLING[name][0], count)]
    header("rule and peer", "runs", "same cut", "largest difference")
    for name, (ours, theirs) in PAIRS.items():
        gaps = np.abs([ours(run).warmup - theirs(run)[0] for run in runs])
        row(name, len(runs), int((gaps == 0).sum()), int(gaps.max()))
