"""Coverage of each kind of 95% interval for the mean of AR(1) errors, and the cost of a bootstrap beside arch's."""

from functools import partial

import numpy as np
from arch.bootstrap import CircularBlockBootstrap
from scipy import signal
from timing import best_time

import qpfexplore as qx

SERIES = 3000
series = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(SERIES, 1100)))[:, 100:]
for kind in ("normal", "percentile", "bca", "inflated", "block", "ar", "guarded"):
    settings = (qx.Uncertainty(kind=kind, seed=seed) for seed in range(SERIES))
    low, high = np.array([qx.confidence_interval(x, uncertainty=u) for x, u in zip(series, settings, strict=True)]).T
    print(f"{kind:12}{np.mean((low < 0) & (high > 0)):.1%}", flush=True)

ours = best_time(lambda: qx.confidence_interval(series[0], uncertainty="block"))
theirs = best_time(lambda: CircularBlockBootstrap(31, series[0]).conf_int(np.mean, 2000, method="percentile"))
print(f"one block bootstrap: {ours:.3f} s, {theirs / ours:.1f} times as fast as arch")
result = qx.verify(qx.open_sample())
for kind in ("block", "guarded"):
    seconds = best_time(partial(result.scores, uncertainty=kind))
    print(f"{kind} intervals of every pooled score of six methods: {seconds:.3f} s")
