"""Limits on input, far above real use, past which a request is refused at once."""

CONFIG_BYTES = 250_000
RECORD_BYTES = 100_000_000  # of a manifest, or of another JSON file of a results folder
CONFIG_VALUES = 100_000  # after aliases are expanded
CONFIG_DEPTH = 20
EQUATION_LENGTH = 10_000
EQUATION_DEPTH = 150  # each term of a sum counts as one level
EXPONENT = 100  # in a coefficient
REGRESSOR_POWER = 16  # of |y|, after all squaring and square roots
LAG = 250
COEFFICIENTS = 50
SERIES = 4  # in a system
MIN_T = 20
MAX_T = 1_000_000  # also of the burn-in
DRAWS = 1_000_000
UPDATES = 100
STARTS = 1_000_000
REPLICATIONS = 10_000_000
CELLS = 10_000
METHODS = 100
RESULTS_AT_ONCE = 250_000  # of a method in a replication, read from a store: 15 to 75 MB
