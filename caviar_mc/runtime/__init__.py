"""What any computation stands on: compiling, workers, users' code, files and random streams."""
