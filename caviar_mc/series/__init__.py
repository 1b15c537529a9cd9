"""Reads a file of prices or returns, as people download or save it, into returns."""
