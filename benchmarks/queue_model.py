"""A model whose step is about as cheap as a step can be: the waits at one server, with four outputs."""

import jax
import jax.numpy as jnp

import transient_jax as tj


def step(key, wait, params):
    work, gap = jax.random.exponential(key, (2,))
    return jnp.maximum(wait + work / params["speed"] - gap / params["load"], 0.0)


def observe(wait):
    return {"wait": wait, "at_once": wait == 0, "root": jnp.sqrt(wait), "long": wait > 3}


QUEUE = tj.processes.Kernel(step, observe, {"load": 0.5, "speed": 1.0})
