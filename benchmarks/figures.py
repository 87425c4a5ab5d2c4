"""Why the app copies and refills figures: server time for one scatter, beside HoloViews' own ways."""

import itertools

import holoviews as hv
from timing import best_time

import qpfexplore as qx
from qpfexplore.api import make_experiment
from qpfexplore.app.canvas import ChartCanvas
from qpfexplore.methods.registry import METHODS
from qpfexplore.plots.point import scatter_chart
from qpfexplore.verification.point_fit import fit_at_point

hv.Store.set_current_backend("bokeh")
experiment = make_experiment(qx.open_sample())
fits = (fit_at_point(experiment, METHODS["m4"], 0, point, 0, 3.0, 0.95) for point in (760, 761))
charts = itertools.cycle([scatter_chart(fit, "mm") for fit in fits])

canvas, live = (
    ChartCanvas(),
    hv.DynamicMap(lambda: next(charts).overlay(), streams=[hv.streams.Stream.define("Next")()]),
)
plot = hv.renderer("bokeh").get_plot(live)
for what, ours, theirs in [
    ("first drawing", lambda: ChartCanvas().show(next(charts)), lambda: hv.render(next(charts).overlay())),
    ("update", lambda: canvas.show(next(charts)), live.event),
]:
    mine, plain = best_time(ours, 10), best_time(theirs, 10)
    print(f"{what}: {1000 * mine:.1f} ms, HoloViews {1000 * plain:.1f} ms, ratio {plain / mine:.1f}")
