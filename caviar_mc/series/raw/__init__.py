"""Stage 1: a file's bytes, unpacked, identified and decoded."""
