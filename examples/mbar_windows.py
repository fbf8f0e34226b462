"""Cut and thin each λ window of a free-energy calculation, and hand what is kept to alchemlyb's MBAR and TI.

Needs alchemlyb. The windows are made up, so that the answer is known: a particle in a harmonic well whose stiffness
grows with λ. With real output, get the two frames from alchemlyb's parsers, such as `extract_u_nk` and `extract_dHdl`.
An optional argument is the folder for the figure.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from alchemlyb import concat
from alchemlyb.estimators import MBAR, TI
from matplotlib import pyplot as plt
from scipy.signal import lfilter

import transient_jax as tj

LAMBDAS, STEPS, MEMORY = np.linspace(0, 1, 9), 8000, 0.9
EXACT = np.log(2) / 2  # in kT, for a stiffness that goes from 1 to 2


def simulate_window(rng, coupling):
    """The reduced energies at every λ, and dH/dλ, along a run that starts far up the side of the well."""
    shocks = np.sqrt(1 - MEMORY**2) * rng.normal(size=STEPS)
    position = lfilter([1], [1, -MEMORY], shocks) / np.sqrt(1 + coupling) + 6 * np.exp(-np.arange(STEPS) / 120)
    index = pd.MultiIndex.from_product([np.arange(STEPS) * 0.2, [coupling]], names=["time", "fep-lambda"])
    u_nk = pd.DataFrame(np.outer(position**2 / 2, 1 + LAMBDAS), index, LAMBDAS)
    dhdl = pd.DataFrame({"fep": position**2 / 2}, index)
    u_nk.attrs = dhdl.attrs = {"temperature": 300, "energy_unit": "kT"}
    return u_nk, dhdl


def free_energy(estimator, frames):
    fitted = estimator().fit(concat(frames))
    return fitted.delta_f_.iloc[0, -1], fitted.d_delta_f_.iloc[0, -1]


rng = np.random.default_rng(0)
windows = [simulate_window(rng, coupling) for coupling in LAMBDAS]
kept = []
for coupling, (u_nk, dhdl) in zip(LAMBDAS, windows, strict=True):
    result = tj.analyze(dhdl.sum(axis=1))
    kept.append((result.trim(u_nk, decorrelated=True), result.trim(dhdl, decorrelated=True)))
    print(
        f"λ = {coupling:.3f}: {result.verdict}, cut {result.warmup.estimate:.0f} rows, "
        f"g = {result.statistical_inefficiency:.1f}, kept {len(kept[-1][0])}"
    )

found = {
    f"{estimator.__name__}, {name}": free_energy(estimator, [frames[part] for frames in chosen])
    for name, chosen in (("every row", windows), ("cut and thinned", kept))
    for part, estimator in enumerate((MBAR, TI))
}
for name, (estimate, error) in found.items():
    print(f"{name}: {estimate:.4f} ± {error:.4f} kT (exact {EXACT:.4f})")

figure, ax = plt.subplots(figsize=(7, 2.6), layout="constrained")
estimates, errors = np.array(list(found.values())).T
ax.errorbar(estimates, list(found), xerr=1.96 * errors, fmt="o", capsize=3)
ax.axvline(EXACT, color="black", linewidth=0.8)
ax.set(xlabel="free-energy difference in kT, with its 95% interval; the line is exact")
ax.margins(y=0.2)
figure.savefig(Path(sys.argv[1] if sys.argv[1:] else ".") / "mbar_windows.png", dpi=110)
