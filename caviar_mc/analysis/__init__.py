"""Work on a real series: its fit, bootstrap, forecasts and backtests."""
