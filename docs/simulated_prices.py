"""Write the column `fear` of simulated_prices.csv: `python docs/simulated_prices.py`.

It is a made-up index of implied volatility, in percent a year: a smoothed past volatility of the
prices, times persistent noise. Each value is known at its day's close. The prices are not changed.
"""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

FILE = Path(__file__).with_suffix(".csv")
SEED, DECAY, PERSISTENCE, NOISE = 2021, 0.94, 0.9, 0.04


def with_fear(text: str) -> str:
    title, _, *lines = text.splitlines()
    dates, prices = zip(*(line.split(",")[:2] for line in lines), strict=True)
    log_prices = 100 * np.log(np.array(prices, dtype=float))
    squares = np.diff(log_prices, prepend=log_prices[0]) ** 2
    variance, _ = lfilter([1 - DECAY], [1, -DECAY], squares, zi=[1.0])
    shocks = np.random.default_rng(SEED).standard_normal(len(lines))
    fear = np.sqrt(252 * variance) * np.exp(lfilter([NOISE], [1, -PERSISTENCE], shocks))
    rows = (f"{d},{price},{value:.2f}" for d, price, value in zip(dates, prices, fear, strict=True))
    return "\n".join([title, "date,close,fear", *rows, ""])


if __name__ == "__main__":
    FILE.write_text(with_fear(FILE.read_text("utf-8")), encoding="utf-8", newline="\n")
