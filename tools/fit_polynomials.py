"""Write `fastmc/engine/lanes/coefficients.py`: `python tools/fit_polynomials.py`, then `ruff format`.

Each polynomial interpolates its function at the Chebyshev points of an interval, in 60-digit arithmetic, and has the
fewest terms whose error is well below the rounding of a double.
"""

from collections.abc import Callable
from pathlib import Path

import mpmath as mp

mp.mp.dps = 60
HEADER = '"""Polynomials for `special`, constant term first. `tools/fit_polynomials.py` writes this file."""\n\n'


def odd_tail(function: Callable[[mp.mpf], mp.mpf]) -> Callable[[mp.mpf], mp.mpf]:
    """P such that function(x) = x + x³·P(x²)."""
    return lambda z: (function(mp.sqrt(z)) / mp.sqrt(z) - 1) / z


def scaled_erfc(q: mp.mpf) -> mp.mpf:
    x = 4 * (1 + q) / (1 - q)
    return mp.erfc(x) * mp.exp(x * x) * (1 + 2 * x)


def quantile_ratio(w: mp.mpf) -> mp.mpf:
    """The normal quantile of p over 2p - 1, where w = -log(4p(1 - p))."""
    centred = mp.sqrt(-mp.expm1(-w))
    log_tail = -w - mp.log(2 * (1 + centred))
    return mp.findroot(lambda x: mp.log(mp.ncdf(-x)) - log_tail, mp.sqrt(2 * w)) / centred


def log_gamma_slope(t: mp.mpf) -> mp.mpf:
    return mp.loggamma(2 + t) / t if abs(t) > 1e-25 else 1 - mp.euler


# name: the function, its interval, and the error allowed
FITS = {
    "atan": (odd_tail(mp.atan), (0, 0.1716), 1e-16),
    "asin": (odd_tail(mp.asin), (0, 0.25), 6e-17),
    "erf": (lambda z: mp.erf(mp.sqrt(z)) / mp.sqrt(z) - 1, (0, 1), 2e-17),
    "erfc": (scaled_erfc, (-1, 0.9999), 2e-17),
    "lgamma": (log_gamma_slope, (-0.5, 0.5), 5e-18),
    "ndtri": (lambda t: quantile_ratio(t + 3), (-3, 3.25), 3e-17),
    "ndtri 3": (lambda t: quantile_ratio((t + 3) ** 2), (-0.5, 1), 6e-17),
    "ndtri 6": (lambda t: quantile_ratio((t + 6) ** 2), (-2, 2), 1e-16),
    "ndtri 18": (lambda t: quantile_ratio((t + 18) ** 2), (-10, 9.4), 2e-16),
}


def fit(function: Callable[[mp.mpf], mp.mpf], interval: tuple[float, float], allowed: float) -> list[float]:
    for terms in range(8, 50):
        coefficients, error = mp.chebyfit(function, interval, terms, error=True, asc=True)
        if error < allowed:
            return [float(c) for c in coefficients]
    raise ValueError("no polynomial of under 50 terms is close enough")


if __name__ == "__main__":
    lines = []
    for name, task in FITS.items():
        found = fit(*task)
        rows = [", ".join(map(repr, found[k : k + 4])) for k in range(0, len(found), 4)]
        lines += [f'    "{name}": (', *[f"        {row}," for row in rows], "    ),"]
    text = "\n".join([f"{HEADER}COEFFICIENTS = {{", *lines, "}  # fmt: skip\n"])
    (Path(__file__).parents[1] / "fastmc/engine/lanes/coefficients.py").write_text(text)
