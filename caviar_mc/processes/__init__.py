"""Whatever draws a series, and what is true of that series."""
