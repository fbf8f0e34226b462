"""Output of smooth, oscillating, chaotic and lattice dynamics, independent of the package under test.

Each generator takes a NumPy random generator and a number of runs, and returns an array of (runs, steps).
"""

import numpy as np
from cases import decay, fractional_noise, relaxing
from scipy import ndimage, signal

_DISCARDED = 4000  # steps; many times the memory of any filter below


def smoothed(rng, runs, size, time, order):
    """White noise through `order` equal first-order filters, with unit variance."""
    poles = np.poly([np.exp(-1 / time)] * order)
    return _filtered(rng, runs, size, [1], poles)


def resonating(rng, runs, size, period, damping, velocity=False):
    """The position, or the velocity, of a damped oscillator that noise keeps going, with unit variance."""
    poles = np.poly(np.exp(-1 / damping + np.array([2j, -2j]) * np.pi / period)).real
    return _filtered(rng, runs, size, [1, -1] if velocity else [1], poles)


def _filtered(rng, runs, size, zeros, poles):
    gain = np.linalg.norm(signal.lfilter(zeros, poles, np.eye(1, _DISCARDED)[0]))
    return signal.lfilter(zeros, poles, rng.normal(size=(runs, size + _DISCARDED)))[:, _DISCARDED:] / gain


def integrate(slope, state, step, size, observe, kick=None):
    """The classical Runge-Kutta scheme, with an optional random `kick` after each step."""
    seen = []
    for _ in range(size):
        first = slope(state)
        second = slope(state + step / 2 * first)
        third = slope(state + step / 2 * second)
        state = state + step / 6 * (first + 2 * second + 2 * third + slope(state + step * third))
        state = state if kick is None else state + kick(state.shape)
        seen.append(observe(state))
    return np.transpose(seen)


def lorenz63(rng, runs, size, coordinate):
    def slope(state):
        x, y, z = state
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    return integrate(slope, 20 * rng.normal(size=(3, runs)), 0.02, size, lambda state: state[coordinate])


def lorenz96(rng, runs, size):
    """The mean of 20 sites under a forcing of 10, from near the unstable fixed point."""

    def slope(x):
        return np.roll(x, 1, 0) * (np.roll(x, -1, 0) - np.roll(x, 2, 0)) - x + 10

    return integrate(slope, 10 + 0.1 * rng.normal(size=(20, runs)), 0.03, size, lambda x: x.mean(axis=0))


def rossler(rng, runs, size):
    def slope(state):
        x, y, z = state
        return np.array([-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)])

    return integrate(slope, rng.uniform(0, 1, (3, runs)), 0.1, size, lambda state: state[0])


def van_der_pol(rng, runs, size, noise, stiffness=2.0, step=0.1):
    """From near rest. By symmetry its mean is 0."""

    def slope(state):
        x, v = state
        return np.array([v, stiffness * (1 - x * x) * v - x])

    start = 0.01 * rng.normal(size=(2, runs))
    return integrate(slope, start, step, size, lambda state: state[0], lambda shape: noise * rng.normal(size=shape))


def double_well(rng, runs, size):
    """An underdamped particle in the potential x⁴/4 − x²/2, from high on one wall. Its mean is 0."""

    def slope(state):
        x, v = state
        return np.array([v, x - x**3 - 0.4 * v])

    start = np.array([np.full(runs, 3.0), np.zeros(runs)])
    return integrate(
        slope, start, 0.1, size, lambda state: state[0], lambda shape: [[0], [0.17]] * rng.normal(size=shape)
    )


def wake(rng, runs, size, noise, growth=0.015, period=33.0):
    """The complex amplitude of a Stuart-Landau oscillator that grows from rest, as behind a cylinder."""

    def slope(a):
        return (growth * (1 - abs(a) ** 2) + 2j * np.pi / period * (1 + 0.1 * abs(a) ** 2) / 1.1) * a

    def kick(shape):
        return noise * (rng.normal(size=shape) + 1j * rng.normal(size=shape))

    return integrate(slope, 0.005 * np.exp(2j * np.pi * rng.random(runs)), 1.0, size, lambda a: a, kick)


def drag(amplitude):
    return 1.2 + 0.2 * abs(amplitude) ** 2 + 0.05 * (amplitude**2).real


def ising(rng, runs, size, side=16, temperature=2.0):
    """The energy per site after a quench from infinite temperature, by heat-bath sweeps of a chequerboard."""
    spins, energies = rng.choice(np.array([-1, 1], np.int8), (runs, side, side)), []
    colours = np.add.outer(range(side), range(side)) % 2
    up = 1 / (1 + np.exp(-2 * np.arange(-4, 5) / temperature))
    for _ in range(size):
        uniforms = rng.random(spins.shape, np.float32)
        for colour in (0, 1):
            field = sum(np.roll(spins, shift, axis) for shift in (1, -1) for axis in (1, 2))
            spins = np.where(colours == colour, 2 * (uniforms < up[field + 4]).astype(np.int8) - 1, spins)
        energies.append(-(spins * (np.roll(spins, 1, 1) + np.roll(spins, 1, 2))).mean(axis=(1, 2)))
    return np.transpose(energies)


def _counts(rng, runs, size):
    """A population of mean 30 that starts at 600: each member survives a step with probability 0.85."""
    counts = [np.full(runs, 600)]
    for _ in range(size - 1):
        counts.append(rng.binomial(counts[-1], 0.85) + rng.poisson(4.5, runs))
    return np.transpose(counts)


def _shoulder(rng, runs, size):
    """Two modes whose spectrum, but for its slowest few waves, falls as that of long memory with H = 0.9 does."""
    return relaxing(rng, (runs, size), 0.975) + 1.3 * relaxing(rng, (runs, size), 0.6)


def _smooth_long_memory(rng, runs, size):
    return ndimage.gaussian_filter1d([fractional_noise(rng, size + 200, 0.75) for _ in range(runs)], 6)[:, 100:-100]


# name: (generator of any length, that length, steady-state mean or None if long runs must supply it)
FLOWS = {
    "smooth": (lambda r, k, n: smoothed(r, k, n, 10, 2), 3000, 0),
    "very_smooth_short": (lambda r, k, n: smoothed(r, k, n, 12, 4), 2000, 0),
    "smooth_after_a_decay": (lambda r, k, n: smoothed(r, k, n, 30, 3) + decay(n, 8, 400), 10000, 0),
    "smooth_after_a_ramp": (lambda r, k, n: smoothed(r, k, n, 25, 3) + np.maximum(9 - np.arange(n) / 100, 0), 6000, 0),
    "smooth_and_a_slow_mode": (lambda r, k, n: smoothed(r, k, n, 4, 3) + 0.4 * relaxing(r, (k, n), 0.995), 8000, 0),
    "two_modes_like_long_memory": (_shoulder, 4000, 0),
    "two_modes_like_long_memory_longer": (_shoulder, 20000, 0),
    "smooth_long_memory": (_smooth_long_memory, 4000, 0),
    "oscillator": (lambda r, k, n: resonating(r, k, n, 50, 120), 3000, 0),
    "slow_oscillator": (lambda r, k, n: resonating(r, k, n, 300, 250), 4000, 0),
    "oscillator_after_a_decay": (lambda r, k, n: resonating(r, k, n, 120, 100) + decay(n, 5, 250), 5000, 0),
    "oscillator_velocity": (lambda r, k, n: resonating(r, k, n, 40, 60, velocity=True), 3000, 0),
    "lorenz63_x": (lambda r, k, n: lorenz63(r, k, n, 0), 5000, 0),
    "lorenz63_z": (lambda r, k, n: lorenz63(r, k, n, 2), 5000, None),
    "lorenz96": (lorenz96, 2000, None),
    "rossler": (rossler, 5000, None),
    "double_well": (double_well, 10000, 0),
    "noisy_van_der_pol": (lambda r, k, n: van_der_pol(r, k, n, 0.05), 4000, 0),
    "wake_lift": (lambda r, k, n: wake(r, k, n, 0.015).real, 3000, 0),
    "wake_drag": (lambda r, k, n: drag(wake(r, k, n, 0.015)), 3000, None),
    "ising_quench": (ising, 1500, None),
    "rounded": (lambda r, k, n: np.round(5 * relaxing(r, (k, n), 0.6) - decay(n, 500, 15)), 1500, 0),
    "counts_from_afar": (_counts, 1500, 30),
}
