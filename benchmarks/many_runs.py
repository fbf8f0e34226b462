"""A sweep's time and memory against its number of runs, beside a bare JAX scan and Numba on two threads.

Four loads of a queue with four outputs, 4,096 steps each. The scan and Numba only sum the outputs. Times are those of a
warm call. Each row is a process of its own, so that its peak memory is its own too.
"""

import subprocess
import sys

import numpy as np
from common import arguments, header, peak_memory, row, timed

LOADS, STEPS, START = np.array([0.5, 0.6, 0.7, 0.8]), 4096, 20.0


def sweep(runs):
    from queue_model import QUEUE

    import transient_jax as tj

    given = {"start": START, "replications": runs, "precision": 1e-9, "budget": STEPS, "progress": False}
    return lambda: tj.sweep(QUEUE, over={"load": LOADS}, common_random_numbers=False, **given)


def scan(runs):
    import jax
    from queue_model import observe, step

    def run(key, load):
        def add(carry, key):
            wait = step(key, carry[0], {"load": load, "speed": 1.0})
            return (wait, jax.tree.map(jax.numpy.add, carry[1], observe(wait))), None

        def block(carry, key):
            return jax.lax.scan(add, carry, jax.random.split(key, 256))

        empty = dict.fromkeys(observe(0.0), 0.0)
        return jax.lax.scan(block, (START, empty), jax.random.split(key, STEPS // 256))[0][1]

    keys, compiled = (
        jax.random.split(jax.random.key(0), (len(LOADS), runs)),
        jax.jit(jax.vmap(jax.vmap(run, (0, None)))),
    )
    return lambda: jax.block_until_ready(compiled(keys, LOADS))


def numba_loop(runs):
    import numba

    @numba.njit(parallel=True)
    def summed(loads):
        sums = np.zeros((len(loads), 4))
        for run in numba.prange(len(loads)):
            wait, total, at_once, root, long = START, 0.0, 0, 0.0, 0
            for _ in range(STEPS):
                wait = max(wait + np.random.standard_exponential() - np.random.standard_exponential() / loads[run], 0.0)
                total += wait
                at_once += wait == 0
                root += np.sqrt(wait)
                long += wait > 3
            sums[run] = np.array([total, at_once, root, long])
        return sums

    numba.set_num_threads(2)
    return lambda: summed(np.tile(LOADS, runs))


WAYS = {work.__name__: work for work in (sweep, scan, numba_loop)}


def in_own_process(way, runs):
    done = subprocess.run([sys.executable, __file__, "child", way, str(runs)], check=True, capture_output=True)
    return list(map(float, done.stdout.split()))


if __name__ == "__main__" and sys.argv[1:2] == ["child"]:
    count = int(sys.argv[3])
    print(*timed(WAYS[sys.argv[2]](count), 3 if count <= 4096 else 1), peak_memory())
elif __name__ == "__main__":
    only = arguments(__doc__, 1).only
    header("runs", "first call (s)", "sweep (s)", "scan (s)", "ratio", "Numba (s)", "sweep (GB)", "scan (GB)")
    for count in filter(lambda count: only in str(count), (16, 256, 1024, 4096, 16_384, 65_536)):
        (first, warm, memory), (_, bare, bare_memory), (_, loop, _) = (in_own_process(way, count) for way in WAYS)
        row(f"{count:,}", first, warm, bare, warm / bare, loop, memory, bare_memory)
