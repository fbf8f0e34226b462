"""What `measure_start` costs, beside simulating one set of as many runs."""

import jax
import jax.numpy as jnp
from common import header, row, timed

import transient_jax as tj


def wait_step(key, wait):
    service, gap = jax.random.exponential(key, (2,))
    return jnp.maximum(wait + service - gap / 0.8, 0.0)


def lattice_step(key, field):
    return 0.49 * (jnp.roll(field, 1) + field) + jax.random.normal(key, field.shape)


CASES = {
    "a queue's waits": (tj.processes.Kernel(wait_step), 0.0),
    "a lattice of 32": (tj.processes.Kernel(lattice_step, jnp.mean), jnp.full(32, 5.0)),
    "M/M/1, uniformised": (tj.processes.MM1(0.8, 1.0), 0),
}

if __name__ == "__main__":
    header("model", "compiling (s)", "twins (s)", "one set of runs (s)", "ratio")
    for name, (process, start) in CASES.items():
        size = {"horizon": 2048, "replications": 2048}
        first, warm = timed(lambda process=process, start=start, size=size: tj.measure_start(process, start, **size))
        plain = timed(lambda process=process, start=start, size=size: tj.simulate(process, start, **size))[1]
        row(name, first - warm, warm, plain, warm / plain)
