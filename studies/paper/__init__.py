"""The figures and empirical tables of Hecq & Sun (2021), which the Makefile builds."""
