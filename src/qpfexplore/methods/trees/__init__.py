"""Trees of strata: cases are sorted by any predictors, and each stratum has its own pooled fit and its own errors."""
