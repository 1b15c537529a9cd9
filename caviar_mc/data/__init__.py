"""Reading files of prices, of returns, and of forecasts that were made elsewhere.

`reader.read` takes a file through five stages, each of which knows only those before it: bytes
(`raw`), rows of cells (`formats`), the table among them (`layout`), what its columns mean
(`recognition`), and returns in order of time (`timeline`, `returns`).

`several` reads the series of a system, and joins them by date.

`forecast_reader` brings other people's forecasts into our conventions: a loss is a negative return,
and a forecast has the sign and the units of the returns and stands beside the return that it is
for. They are backtested once `plausibility` has found no sign of other conventions.

`headed` reads a table whose columns have known names, such as a study's published rates.
"""
