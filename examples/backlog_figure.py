"""The README's figure: a queue that starts with a backlog. The argument is a folder for the picture."""

import sys
from pathlib import Path

import transient_jax as tj

trace = tj.simulate(tj.processes.MM1(0.7, 1.0), start=150, horizon=5000.0)
trace.name = "customers"
result = tj.analyze(trace)
print(result)
result.plot().savefig(Path(*sys.argv[1:]) / "backlog.png", dpi=90)
