"""The price of an Asian call option, as an expectation under normal distributions.

The value is the discounted mean payoff in the Black-Scholes model, in the currency of spot and strike, with one normal
variable for each date. The geometric average has an exact price; average=arithmetic, as traded, has none.
"""

import math

import numpy as np
from scipy import stats

import parallel_mc as pmc

SETTINGS = {"evals": 2**21}


def problem(
    spot: float = 100.0,
    strike: float = 100.0,
    rate: float = 0.05,
    volatility: float = 0.2,
    years: float = 1.0,
    dates: int = 12,
    average: str = "geometric",
) -> pmc.Integral:
    if not min(spot, strike, volatility, years, dates) > 0:
        raise pmc.InputError("spot, strike, volatility, years and dates must all be positive")
    if average not in ("geometric", "arithmetic"):
        raise pmc.InputError(f"average must be geometric or arithmetic, not {average!r}")
    step = years / dates

    def payoff(z: np.ndarray) -> np.ndarray:
        """Takes (n, dates) standard normal shocks."""
        growth = np.cumsum((rate - volatility**2 / 2) * step + volatility * math.sqrt(step) * z, axis=1)
        mean = np.exp(growth.mean(axis=1)) if average == "geometric" else np.exp(growth).mean(axis=1)
        return math.exp(-rate * years) * np.maximum(spot * mean - strike, 0)

    return pmc.Integral(payoff, [stats.norm()] * dates)


def exact(
    spot: float, strike: float, rate: float, volatility: float, years: float, dates: int, average: str
) -> float | None:
    """The geometric average is log-normal."""
    if average != "geometric":
        return None
    mean = math.log(spot) + (rate - volatility**2 / 2) * years * (dates + 1) / (2 * dates)
    spread = volatility * math.sqrt(years * (dates + 1) * (2 * dates + 1) / 6) / dates
    d = (mean - math.log(strike)) / spread
    forward = math.exp(mean + spread**2 / 2)
    return math.exp(-rate * years) * float(forward * stats.norm.cdf(d + spread) - strike * stats.norm.cdf(d))
