"""The three versions: of the package, of what it stores, and of what it computes."""

__version__ = "1.1.0"

# The layout of manifest.json and of the store. Raising it needs a tested migration.
FORMAT_VERSION = 1

# Part of every store key. Raise it with any change that moves a stored number by more than the
# search's tolerance does, so that a resumed run never mixes old replications with new ones.
NUMERICS_VERSION = 2
# In its place where the numbers have not moved since: for a linear model with at most one lag of
# f, all of whose coefficients the DGP identifies.
ONE_LAG_NUMERICS_VERSION = 1
