"""Compile a sweep's kernel for an H100, with no card, and count its launches and its waits for the host.

This needs JAX's CUDA plugin (700 MB) and the CUDA compiler: pip install "jax[cuda13]". Nothing is run, so it shows how
many kernels there are, and not how long they take.
"""

import os
import re
from collections import Counter

import jax
from common import header, row
from jax.experimental.topologies import get_topology_desc
from queue_model import QUEUE

import transient_jax as tj
from transient_jax._engine.stepping import STEPS
from transient_jax.analysis import checked_settings
from transient_jax.sequential.summarised import Starting, SummarisedRuns, chain_of

# The figures of an H100 SXM, from NVIDIA's data sheet and its table of compute capabilities.
H100 = """
platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  device_memory_size: 80000000000 memory_bandwidth: 3350000000000 l2_cache_size: 52428800
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}
"""
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "after-all"}


def computations(text):
    """The instructions of each computation in a compiled module."""
    return {
        name: body.splitlines()
        for name, body in re.findall(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL)
    }


def costs(name, module):
    """Launches and waits in one pass. A loop of unknown length, or a branch, is a wait; its body is seldom needed."""
    found = Counter()
    for line in module[name]:
        kind = re.search(r" ([a-z][a-z-]*)\(", line.partition(" = ")[2])[1]
        if kind == "while" and (turns := re.search(r'"known_trip_count":\{"n":"(\d+)"', line)):
            body = costs(re.search(r"body=%([^\s,]+)", line)[1], module)
            found.update({what: int(turns[1]) * count for what, count in body.items()})
        elif kind == "while":
            found.update(costs(re.search(r"condition=%([^\s,]+)", line)[1], module) + Counter(waits=1))
        elif kind == "conditional":
            found["waits"] += 1
        elif kind == "call":
            found.update(costs(re.search(r"to_apply=%([^\s,]+)", line)[1], module))
        elif kind not in FREE:
            found["kernels"] += 1
    return found


def costs_of_a_block(process, start, runs, settings=4):
    starting, asked = Starting(start, runs, None), checked_settings()
    chain = chain_of([process], starting, asked)
    source = SummarisedRuns([process] * settings, starting, asked, None, jax.devices("cpu"), chain=chain)
    cards = get_topology_desc("h100", "cuda", target_config=H100, topology="1x1x1").devices
    card = jax.NamedSharding(jax.sharding.Mesh(cards, "card"), jax.P())
    arguments = source.spread.shared, source._jobs(range(settings), dict.fromkeys(range(settings), 1.0))
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=card), arguments)
    text = source.spread.compiled.lower(*shapes).compile().as_text()
    module, entry = computations(text), re.search(r"^ENTRY %(\S+)", text, re.MULTILINE)[1]
    # The loop over the blocks is the outermost whose length is not known.
    (loop,) = (line for line in module[entry] if " while(" in line and "known_trip_count" not in line)
    body, condition = (costs(re.search(rf"{part}=%([^\s,]+)", loop)[1], module) for part in ("body", "condition"))
    return body + condition + Counter(waits=1)


if __name__ == "__main__":
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = (
        "1"  # which looks for a card, and for libraries that only running needs
    )
    jax.config.update("jax_platforms", "cpu")
    header(f"compiled for an H100 by JAX {jax.__version__}", "runs", "kernels a step", f"waits in {STEPS} steps")
    for name, process, start, runs in (
        ("Lindley's recursion, four outputs", QUEUE, 20.0, 4096),
        ("the same", QUEUE, 20.0, 16),
        ("M/M/1 in continuous time", tj.processes.MM1(0.8, 1.0), 0, 4096),
    ):
        found = costs_of_a_block(process, start, runs)
        row(name, f"{runs:,}", found["kernels"] / STEPS, found["waits"])
