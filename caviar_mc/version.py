"""The three versions: of the package, of what it stores, and of what it computes."""

__version__ = "1.3.0"

# The layout of manifest.json and of the store. Raising it needs a tested migration.
FORMAT_VERSION = 1

# Part of every store key. Raise it with any change that moves a stored number by more than the
# search's tolerance does, so that a resumed run never mixes old replications with new ones.
NUMERICS_VERSION = 4
# A cell whose numbers have not moved since an earlier version keeps that one, and so its results.
# This is where no true shortfall needs the finer quadrature.
COARSE_SHORTFALL_NUMERICS_VERSION = 3
# This is where 0 is also a typical value of y, and the model has no exogenous series, and neither
# is adaptive nor has two lags of f.
ZERO_START_NUMERICS_VERSION = 2
# This is for such a model if it is also linear, with at most one lag of f, and identified.
ONE_LAG_NUMERICS_VERSION = 1
