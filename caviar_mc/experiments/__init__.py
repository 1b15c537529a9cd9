"""Reading a config into cells and methods, and what can be known of them before a run."""
