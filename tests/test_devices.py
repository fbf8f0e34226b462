from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import transient_jax as tj
from transient_jax._engine import chunks, devices

WIDTH = 2**16


def lowered(size):
    """A kernel whose argument and output take 8 × WIDTH bytes for each item."""
    return jax.jit(jnp.sin).lower(jax.ShapeDtypeStruct((size, WIDTH), jnp.float32))


@pytest.mark.parametrize(("items", "expected"), [(0.5, 1), (5, 4), (100, 64), (10**6, 256)])
def test_chunks_fit_the_memory(monkeypatch, items, expected):
    monkeypatch.setattr(chunks, "memory_budget", lambda _: int(items * 8 * WIDTH))
    assert chunks.chunk_size(lowered, 10_000, jax.devices("cpu")[0]) == expected


def test_an_accelerator_gives_half_of_its_memory():
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 8 * 2**30})
    assert devices.memory_budget(card) == 4 * 2**30


def test_few_runs_go_to_the_cpu_unless_a_default_device_is_named(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert (devices.default_choice(4), devices.default_choice(4096)) == ("cpu", "gpu")
    with jax.default_device(named := jax.devices("cpu")[0]):
        assert devices.default_choice(4096) is named


def test_a_small_memory_changes_the_chunks_and_not_the_occupancy(monkeypatch):
    def occupancy():
        return tj.simulate_occupancy(tj.processes.MM1(0.5, 1), horizon=50.0, replications=12, states=20_000).shares

    whole, sizes, real = occupancy(), [], chunks.chunk_indices
    monkeypatch.setattr(chunks, "memory_budget", lambda _: 2 * 10**6)
    monkeypatch.setattr(chunks, "chunk_indices", lambda total, size: sizes.append(size) or real(total, size))
    np.testing.assert_allclose(occupancy(), whole, atol=1e-6)
    assert sizes[0] < 12


@pytest.mark.slow
def test_run_until_takes_a_device_for_a_process_only():
    assert tj.run_until(tj.processes.AR1(0.3), budget=4000, device="cpu").reached
    with pytest.raises(tj.InputError, match="no 'abacus' device"):
        tj.run_until(tj.processes.AR1(0.3), budget=4000, device="abacus")
    with pytest.raises(tj.InputError, match="device is for a Process"):
        tj.run_until(np.zeros, budget=4000, device="cpu")


def test_a_back_end_may_say_nothing_of_its_memory(monkeypatch):
    monkeypatch.setattr(jax.stages.Compiled, "memory_analysis", lambda _: None)
    assert devices.memory_budget(SimpleNamespace(platform="gpu", memory_stats=lambda: None)) > 0
    monkeypatch.setattr(chunks, "memory_budget", lambda _: 5 * 256 * 8 * WIDTH)
    assert chunks.chunk_size(lowered, 10_000, jax.devices("cpu")[0]) == 4
