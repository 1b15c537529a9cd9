"""Tables, plots and pages, from summaries and fits."""

from caviar_mc.reports.backend import survive_mplbackend

survive_mplbackend()  # before any module here imports matplotlib
