# The paper's Tables 4–7, for `make empirical DATA=folder`. This is not a config for `run`.
tau: 0.05
start: 2010-04-08
# The paper's text says 2047 returns, but its exceedance rates are multiples of 1/2113, and its
# estimates are those of 2113 returns.
fitted: 2113
holdout: 400
std_errors: {density: arb, draws: 1000, updates: 0, start: identity}
# From Hecq & Sun (2021). Their out-of-sample rows are left out: they are not rates over 400 days.
published: published.csv
series:
  DJCA: {file: djca.csv, source: "FRED (series DJCA) keeps ten years only; S&P Dow Jones Indices sells the rest"}
  NASDAQ 100: {file: nasdaq100.csv, source: "FRED, series NASDAQ100"}
  S&P 500: {file: sp500.csv, source: "Yahoo Finance, symbol ^GSPC"}
  Wilshire 5000: {file: wilshire5000.csv, source: "Wilshire Indexes; the paper's series is named Will5000ind"}
