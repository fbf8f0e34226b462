"""Processes with real values: waiting times, reflected Brownian motion and AR(1)."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._types import Distribution, Number, PyTree
from ..errors import InputError, check_number
from .base import Parametrised, float_array, parameter, standard_keys, uniforms


def check_duration_law(name: str, law: Distribution) -> Distribution:
    if not hasattr(law, "sample") or law.shape() != ():
        raise InputError(f"{name} must be a NumPyro distribution of one number, such as Exponential(1.0)")
    return law


class GG1(Parametrised):
    """The waits of successive customers at one first-come-first-served server, by Lindley's recursion.

    A negative draw from either distribution stops the run with an error.

    Args:
        interarrival: The NumPyro distribution of the gaps between arrivals.
        service: That of the service times.
    """

    interval = 1.0

    def __init__(self, interarrival: Distribution, service: Distribution) -> None:
        self.interarrival = check_duration_law("interarrival", interarrival)
        self.service = check_duration_law("service", service)

    def initial(self, start: PyTree) -> PyTree:
        return float_array("start", start, low=0)

    def noise(self, key: jax.Array, steps: int) -> jax.Array:
        service_key, gap_key = standard_keys(key, 2)
        service, gap = self.service.sample(service_key, (steps,)), self.interarrival.sample(gap_key, (steps,))
        return jnp.where(jnp.minimum(service, gap) < 0, jnp.nan, service - gap)

    def step(self, state: jax.Array, noise: jax.Array) -> tuple[jax.Array, float]:
        return jnp.maximum(state + noise, 0).astype(state.dtype), 1.0

    def stationary_mean(self) -> float:
        """Return Pollaczek and Khinchine's mean if arrivals are Poisson; otherwise NaN, as there is no formula."""
        from numpyro import distributions

        if not isinstance(self.interarrival, distributions.Exponential):
            return np.nan
        rate, work = float(self.interarrival.rate), float(self.service.mean)
        if rate * work >= 1:
            raise InputError(f"the queue has no stationary law: its load is {rate * work:.3g}")
        return rate * (float(self.service.variance) + work**2) / (2 * (1 - rate * work))


class ReflectedBrownianMotion(Parametrised):
    """Brownian motion that drifts down and is reflected at 0, as a heavily loaded queue nearly does.

    Each step draws the increment together with its running extreme, so the law at the observed times is exact.

    Args:
        r: The speed of the drift toward 0.
        sigma2: The variance that the motion gains in a unit of time, σ².
        interval: The time between observations.
    """

    _static = ("interval",)

    def __init__(self, r: Number, sigma2: Number, interval: float = 1.0) -> None:
        self.r, self.sigma2 = parameter("r", r), parameter("sigma2", sigma2)
        self.interval = check_number("interval", interval, 0)

    def initial(self, start: PyTree) -> PyTree:
        return float_array("start", start, low=0)

    def noise(self, key: jax.Array, steps: int) -> tuple[jax.Array, jax.Array]:
        normal_key, uniform_key = jax.random.split(key)
        variance = self.sigma2 * self.interval
        increment = jnp.sqrt(variance) * jax.random.normal(normal_key, (steps,)) - self.r * self.interval
        above_minimum = (
            increment + jnp.sqrt(increment**2 - 2 * variance * jnp.log(uniforms(uniform_key, (steps,))))
        ) / 2
        return increment, jnp.maximum(above_minimum, 0)

    def step(self, state: jax.Array, noise: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, float]:
        return jnp.maximum(state + noise[0], noise[1]), 1.0

    def stationary_cdf(self, x: ArrayLike) -> np.ndarray:
        """Find the exact stationary distribution function.

        Args:
            x: Values.

        Returns:
            The probability of a value of at most each of them.
        """
        return -np.expm1(-np.maximum(x, 0) / self.stationary_mean())

    def stationary_mean(self) -> float:
        """Return the exact steady-state mean."""
        return float(self.sigma2 / (2 * self.r))


class AR1(Parametrised):
    """An autoregression: x ← mean + phi (x − mean) + sigma × a standard normal.

    Args:
        phi: The correlation between neighbours, above -1 and below 1.
        sigma: The standard deviation of each shock.
        mean: The steady-state mean.
    """

    interval = 1.0

    def __init__(self, phi: Number, sigma: Number = 1.0, mean: Number = 0.0) -> None:
        self.phi, self.sigma = parameter("phi", phi, -1, 1), parameter("sigma", sigma)
        self.mean = parameter("mean", mean, -np.inf)

    def initial(self, start: PyTree) -> PyTree:
        return float_array("start", start)

    def noise(self, key: jax.Array, steps: int) -> jax.Array:
        return self.sigma * jax.random.normal(key, (steps,))

    def step(self, state: jax.Array, noise: jax.Array) -> tuple[jax.Array, float]:
        return self.mean + self.phi * (state - self.mean) + noise, 1.0

    def stationary_cdf(self, x: ArrayLike) -> np.ndarray:
        """Find the exact stationary distribution function.

        Args:
            x: Values.

        Returns:
            The probability of a value of at most each of them.
        """
        return special.ndtr((np.asarray(x) - self.mean) * np.sqrt(1 - self.phi**2) / self.sigma)

    def stationary_mean(self) -> float:
        """Return the exact steady-state mean."""
        return float(self.mean)
