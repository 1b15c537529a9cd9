"""Tables, plots and pages, from summaries and fits."""
