"""Planning a queue's simulation from its heavy-traffic approximation."""

import math
from dataclasses import asdict, dataclass

import numpy as np
from scipy import special, stats

from .._digits import loose_precision
from .._types import Json
from ..errors import InputError, check_count, check_number
from .rbm import RBM

_DEFAULT_PRECISION = 0.05
_MOST_STATES = 10**6  # a queue that reaches further is in heavy traffic, where the motion serves
_HEAVY_LOAD, _USUALLY_WAITS = 0.8, 0.5
_BIAS_WORTH_DELETING = 0.25  # in standard errors; less than this costs a 95% interval under one point of coverage


@dataclass(frozen=True)
class Plan:
    """For the time average of the number in the system. Times are in the unit of the rates.

    Attributes:
        load: The share of the time that each server is busy.
        mean: The steady-state mean.
        run_length: After which the interval's half-width is the wanted share of the mean.
        bias: Of the average over that length, with nothing deleted.
        standard_error: Of the same average.
        good_starts: The lowest and highest start that is no worse than a stationary one.
        worth_deleting: Whether the bias is more than a quarter of the standard error.
        warmup: How much to delete, and add to the run, if so; otherwise 0.
        warnings: Why the approximation may be poor for this queue.
    """

    load: float
    mean: float
    run_length: float
    bias: float
    standard_error: float
    good_starts: tuple[int, int]
    worth_deleting: bool
    warmup: float
    warnings: tuple[str, ...]

    def to_dict(self) -> Json:
        """Return the fields as values for strict JSON, with a `format_version`."""
        lists = {"good_starts": list(self.good_starts), "warnings": list(self.warnings)}
        return {"format_version": 1, **asdict(self), **lists}


def _markov_variance(busy: float, servers: int) -> float:
    """The variance constant of M/M/c with unit service rate: 2 Σ_j (Σ_{i ≤ j} (i − m) π_i)² / (λ π_j).

    See Whitt, *Asymptotic Formulas for Markov Processes with Applications to Simulation*.
    """
    bulk = min(10 * math.sqrt(busy), _MOST_STATES)
    tail = min(40 / (1 - busy / servers), _MOST_STATES)
    counts = np.arange(max(int(busy - bulk), 0), int(busy + bulk + tail) + 1)
    law = special.softmax(np.append(0, np.cumsum(np.log(busy / np.minimum(counts[1:], servers)))))
    terms = (counts - law @ counts) * law
    # Each tail is summed from its own end, so that rounding does not swamp it.
    sums = np.where(terms < 0, np.cumsum(terms), np.cumsum(terms[::-1])[::-1] - terms)
    return float(2 * (sums[law > 0] ** 2 / law[law > 0]).sum() / busy)


def plan(
    arrival_rate: float,
    service_rate: float,
    *,
    servers: int = 1,
    arrival_scv: float = 1.0,
    service_scv: float = 1.0,
    start: float = 0,
    relative_precision: float | None = None,
    precision: float | None = None,
    level: float = 0.95,
) -> Plan:
    """Plan a run of a G/G/c queue before simulating it.

    Args:
        arrival_rate: How many customers arrive in a unit of time.
        service_rate: How many customers one server serves in a unit of time.
        servers: The number of servers, c.
        arrival_scv: The variance of the gaps over their squared mean: 1 for Poisson arrivals, 0 for regular ones.
        service_scv: The same for service times.
        start: The number in the system at time 0.
        relative_precision: The wanted half-width of the mean's interval, as a share of the mean; by default 0.05.
        precision: Another name for `relative_precision`. Unlike that of `analyze`, it is not absolute.
        level: The probability of that interval.

    Returns:
        A `Plan`, with the run length and how much to delete.
    """
    arrival, service = check_number("arrival_rate", arrival_rate, 0), check_number("service_rate", service_rate, 0)
    servers, start = check_count("servers", servers), check_number("start", start, 0, closed=True)
    gaps, work = (
        check_number(n, v, 0, closed=True) for n, v in (("arrival_scv", arrival_scv), ("service_scv", service_scv))
    )
    if precision is not None and relative_precision is not None:
        raise InputError("in a plan, precision is another name for relative_precision; give only one")
    share = next(given for given in (relative_precision, precision, _DEFAULT_PRECISION) if given is not None)
    share, level = check_number("the relative precision", share, 0), check_number("level", level, 0, 1)
    busy = arrival / service
    load = busy / servers
    if load >= 1:
        raise InputError(f"the queue is unstable: its load is {load:.4g}, so it has no steady state")
    if gaps + work == 0:
        raise InputError("with regular arrivals and regular service nothing is random, so there is nothing to plan")
    rbm = RBM(servers * service - arrival, arrival * gaps + servers * service * work)

    # The motion describes the queue, not the customers in service, so its floor is raised to give Allen and
    # Cunneen's mean. That mean is exact for M/M/c and M/G/1.
    blocked = math.exp(stats.poisson.logpmf(servers, busy) - stats.poisson.logcdf(servers, busy))
    waits = blocked / (1 - load * (1 - blocked))
    mean = busy + waits * load / (1 - load) * (gaps + work) / 2
    floor = mean - rbm.stationary_mean()

    def bias_constant(count: float) -> float:
        # Below the floor, idle servers fill in about one service time.
        return float(rbm.bias_constant(max(count - floor, 0))) - max(floor - count, 0) / service

    # The motion knows nothing of the servers' own fluctuation, which is all that there is if hardly anyone waits.
    variance = max(rbm.variance_constant(), _markov_variance(busy, servers) / service * (gaps + work) / 2)
    length = variance * (special.ndtri((1 + level) / 2) / (share * mean)) ** 2
    bias, error = bias_constant(start) / length, math.sqrt(variance / length)
    high = math.floor(floor + rbm.good_set()[0][1])
    low = max(0, math.ceil(floor - service * (rbm.cite() + bias_constant(max(floor, 0)))))
    worth = abs(bias) > _BIAS_WORTH_DELETING * error
    # The backlog drains at rate r, give or take two standard deviations; then allow one relaxation time.
    drain = max(start - floor, 0) / rbm.r
    warmup = drain + 2 * math.sqrt(rbm.sigma2 * drain) / rbm.r + max(1 / rbm.spectral_gap, 3 / service)
    doubts = {
        f"At load {load:.2f} the queue is not in heavy traffic; these figures are rough.": load < _HEAVY_LOAD,
        f"Only about {waits:.0%} of customers wait, so this is not heavy traffic; these figures are rough.": (
            load >= _HEAVY_LOAD and waits < _USUALLY_WAITS
        ),
        "The run is short beside the time that the queue takes to settle; the bias is overstated.": length < warmup,
        loose_precision(share): share >= 1,
    }
    warnings = tuple(text for text, holds in doubts.items() if holds)
    return Plan(
        load,
        mean,
        float(length),
        float(bias),
        error,
        (low, max(high, low)),
        bool(worth),
        warmup * bool(worth),
        warnings,
    )
