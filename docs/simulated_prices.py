"""Write what follows from the prices of simulated_prices.csv: `python docs/simulated_prices.py`.

Its column `fear` is a made-up index of implied volatility, in percent a year: a smoothed past
volatility of the prices, times persistent noise. Each value is known at its day's close.

simulated_bank.csv has the prices of a bank with holidays of its own. The first file is its market,
whose large returns raise the bank's risk on the next day.
"""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

FILE = Path(__file__).with_suffix(".csv")
SEED, DECAY, PERSISTENCE, NOISE = 2021, 0.94, 0.9, 0.04
BANK = FILE.with_name("simulated_bank.csv")
CORRELATION, HOLIDAYS = 0.5, 0.02  # of the bank's shocks with the market's; the share of its days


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


def bank_beside(text: str) -> str:
    """Its scale is s[t] = 0.1 + 0.7 s[t-1] + 0.1 |bank[t-1]| + 0.3 |market[t-1]|."""
    title, _, *lines = text.splitlines()
    dates, prices, fear = zip(*(line.split(",") for line in lines), strict=True)
    market = 100 * np.diff(np.log(np.array(prices, dtype=float)))
    rng = np.random.default_rng([SEED, 1])
    shocks = CORRELATION * market / np.array(fear[:-1], dtype=float) * np.sqrt(252)
    shocks += np.sqrt(1 - CORRELATION**2) * rng.standard_normal(market.size)
    scale, returns = 1.5, [0.0]
    for shock, of_market in zip(shocks, market, strict=True):
        returns.append(scale * shock)
        scale = 0.1 + 0.7 * scale + 0.1 * abs(returns[-1]) + 0.3 * abs(of_market)
    days = zip(dates, 50 * np.exp(np.cumsum(returns) / 100), strict=True)
    rows = (f"{date},{price:.2f}" for date, price in days if rng.random() > HOLIDAYS)
    return "\n".join([title, "date,close", *rows, ""])


if __name__ == "__main__":
    FILE.write_text(with_fear(FILE.read_text("utf-8")), encoding="utf-8", newline="\n")
    BANK.write_text(bank_beside(FILE.read_text("utf-8")), encoding="utf-8", newline="\n")
