"""Seconds for each distribution method to fit and forecast the whole sample, and the ratio to Method 4."""

from functools import partial

from timing import best_time

import qpfexplore as qx

cases = qx.open_sample()
for training in ("split", "seasonal", "rolling"):
    names = ("m4", "metagaussian", "emos", "easyuq", "blend", "spatial", "climatology")
    times = {name: best_time(partial(qx.intervals, cases, methods=name, training=training), 2) for name in names}
    print(f"{training}: spatial takes {times['spatial'] / times['blend']:.1f} times as long as blend")
    print(" ", ", ".join(f"{name} {took:.1f} s ({took / times['m4']:.0f}x)" for name, took in times.items()))
