"""The arguments that many public functions share, explained once. A line such as ``{level}`` stands for its entry."""

import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable)

SHARED = {
    "cases": """
cases : xarray.Dataset
    Forecasts with their observations, as ``open_cases`` gives them.""",
    "methods": """
methods : str, method or list of them, optional
    Ids such as ``"m4,blend"``, or your own: a ``Stratification``, a ``StrataTree``, an object with ``train`` and
    ``quantiles``, a scikit-learn quantile regressor, or what ``given`` returns. By default HPC's six, where those can
    serve.""",
    "method": """
method : str or method
    An id such as ``"m4"``, or a method of your own.""",
    "predictors": """
predictors : str or sequence of str, optional
    The names of those that may be split on, as ``StrataTree`` lists them. By default all that the cases have,
    including any variables of your own, which must have been known when each forecast was made.""",
    "level": """
level : float
    The share of observations that an interval promises to hold. HPC's regressions apply it to the absolute error, so
    that theirs imply a cover of (1 + level) / 2, unless ``equal_cover`` is set.""",
    "dry_below": """
dry_below : float
    In mm. A QPF under it is taken as 0; 0.254 makes all traces dry.""",
    "equal_cover": """
equal_cover : bool
    Make HPC's regressions promise to cover ``level``, as the other methods do.""",
    "details": """
quantiles : sequence of float
    For a method with a whole distribution, the levels of quantiles to add.
thresholds : sequence of float
    For such a method, amounts in mm; it adds the probability of reaching each.""",
    "selection": """
selection : Selection
    Which cases are scored; by default all.""",
    "neighbourhoods": """
neighbourhoods : sequence of int, optional
    On a grid, the sides of the squares in which to give the fractions skill score, as odd numbers of cells.""",
    "drawn_regions": """
regions : path or GeoJSON, optional
    Polygons whose borders to draw.""",
    "shown_threshold": """
threshold : float, optional
    In mm. It may be left out where there is only one.""",
    "uncertainty": """
uncertainty : str or Uncertainty
    How confidence intervals are made. ``"guarded"`` is the kind to quote.""",
    "progress": """
progress : callable, optional
    Called with the steps done and their total. By default, long work shows a bar in a notebook.""",
    "place": """
station : str, optional
    The place, by its name.
lat, lon : float, optional
    Or by its position in degrees; the nearest station or cell serves.
point : int, optional
    Or by its number in flat order. Data with one point needs none of these.""",
    "lead": """
lead : float, optional
    In hours; by default the first.""",
    "start": """
start : date, optional
    The forecast start, which under ``rolling`` and ``seasonal`` decides the training window. By default the last.""",
    "settings": """
**settings
    How methods are trained. ``training`` is ``"split"``, ``"seasonal"``, ``"rolling"`` or ``"expanding"``; ``split``
    (a date) or ``window_days`` alone implies its scheme, and with none of them one is picked to suit the record.
    ``predictor`` names the spread to regress on, and ``min_cases`` (10) is the fewest cases that make a fit. A QPF
    under ``dry_below`` mm (0) is taken as 0. With ``equal_cover=True``, HPC's regressions promise to cover the level,
    as the other methods do. Where the cases are some leads of a larger set, ``all_leads`` is that set, so that
    ``spatial`` and persistence can still read the others.""",
    "units": """
units : {"mm", "in"}
    What amounts are shown in.""",
    "result": """
result : Verification
    From ``verify``.""",
    "fit": """
fit : PointFit
    From ``fit_at``.""",
    "shown_method": """
method : str, optional
    The id of the method to show. It may be left out where there is only one.""",
    "shown_lead": """
lead : float, optional
    In hours. It may be left out where there is only one.""",
    "drawn_methods": """
methods : sequence of str, optional
    The ids of those to draw; by default all.""",
    "highlight": """
highlight : sequence of str, optional
    The ids of the methods to draw bold; by default all.""",
    "chart": """
Returns
-------
holoviews.Overlay""",
    "layout": """
Returns
-------
holoviews.Layout""",
}


def with_shared_docs(function: Function) -> Function:
    """Replace each line such as ``{level}`` in the function's docstring by its entry, indented alike."""

    def entry(match: re.Match) -> str:
        indent, name = match.groups()
        return textwrap.indent(SHARED[name].lstrip("\n"), indent)

    function.__doc__ = re.sub(r"(?m)^( *)\{(\w+)\}$", entry, function.__doc__ or "")
    return function
