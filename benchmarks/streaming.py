"""What a running summary adds to a cheap sampler's time, and that its memory does not grow with the run."""

import json
import subprocess
import sys

import jax
import jax.numpy as jnp
from common import arguments, header, peak_memory, row, timed

import transient_jax as tj

CHAINS, BLOCK = 256, 500


def metropolis(x, key):
    """A random walk on the standard normal law: about the cheapest sampler that there is."""
    for_move, for_test = jax.random.split(key)
    proposal = x + 2.4 * jax.random.normal(for_move, x.shape)
    x = jnp.where(jnp.log(jax.random.uniform(for_test, x.shape)) < (x**2 - proposal**2) / 2, proposal, x)
    return x, x


def sampler(chains, summarised):
    """A function of the number of steps, so that one compilation serves them all."""
    start = jnp.full(chains, 10.0)

    def block(index, carry):
        x, values = jax.lax.scan(metropolis, carry[0], jax.random.split(jax.random.key(index), BLOCK))
        return x, tj.core.update(carry[1], values) if summarised else None

    run = jax.jit(
        lambda steps: jax.lax.fori_loop(0, steps // BLOCK, block, (start, tj.core.init(start) if summarised else None))
    )
    return lambda steps: jax.block_until_ready(run(steps))


def queues(summarised):
    """Eight loads on shared random numbers, with two outputs."""
    start = jnp.zeros(64)

    def outputs(wait):
        return {"wait": wait, "at_once": wait == 0}

    def at_load(load):
        def lindley(wait, key):
            service, gap = jax.random.exponential(key, (2, len(wait)))
            wait = jnp.maximum(wait + service - gap / load, 0.0)
            return wait, outputs(wait)

        def block(index, carry):
            wait, values = jax.lax.scan(lindley, carry[0], jax.random.split(jax.random.key(index), BLOCK))
            if summarised:
                return wait, tj.core.update(carry[1], values)
            return wait, carry[1] + sum(series.sum(axis=0) for series in values.values())

        return jax.lax.fori_loop(0, 40, block, (start, tj.core.init(outputs(start)) if summarised else start))

    run = jax.jit(jax.vmap(at_load))
    return lambda: jax.block_until_ready(run(jnp.linspace(0.3, 0.9, 8)))


def child(steps):
    result = tj.analyze(summary := sampler(4, True)(steps)[1])
    size = sum(leaf.nbytes for leaf in jax.tree.leaves(summary)) / 4
    print(json.dumps([size / 1e3, peak_memory(), result.mean.estimate, result.mean.half_width, result.verdict]))


def main():
    args = arguments(__doc__, 5)
    bare, summarised = sampler(CHAINS, False), sampler(CHAINS, True)
    header(f"steps of {CHAINS} chains, JAX {jax.__version__}", "bare scan (s)", "with the summary (s)", "ratio")
    for steps in (10**5, 10**6) if args.only in "time" else ():
        turns = [[timed(lambda run=run: run(steps), 1)[1] for run in (bare, summarised)] for _ in range(args.runs)]  # noqa: B023
        without, with_it = map(min, zip(*turns, strict=True))
        row(f"{steps:,}", without, with_it, with_it / without)
    if args.only in "time":
        header("steps of 8 × 64 queues", "with a sum (s)", "with the summary (s)", "ratio")
        without, with_it = (timed(queues(summarised), args.runs)[1] for summarised in (False, True))
        row(f"{40 * BLOCK:,}", without, with_it, with_it / without)
    header("steps of 4 chains", "summary (kB a run)", "peak of the process (GB)", "mean", "verdict")
    for steps in (10**5, 10**6, 10**7, 10**8) if args.only in "memory" else ():
        done = subprocess.run([sys.executable, __file__, "--child", str(steps)], stdout=subprocess.PIPE, check=True)
        size, peak, mean, half_width, verdict = json.loads(done.stdout)
        row(f"{steps:,}", f"{size:.0f}", peak, f"{mean:.5f} ± {half_width:.5f}", verdict)


if __name__ == "__main__":
    child(int(sys.argv[2])) if sys.argv[1:2] == ["--child"] else main()
