"""HPC's regressions of absolute error on spread."""
