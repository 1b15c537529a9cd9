"""What `make bench` measures. Timings are compared within one run only."""
