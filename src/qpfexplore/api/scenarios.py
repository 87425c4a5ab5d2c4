"""The public function that makes members which can be added up."""

from __future__ import annotations

from typing import Unpack

import xarray as xr

from qpfexplore.api.settings import TrainingSettings
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.messages import Progress, tell
from qpfexplore.methods.registry import MethodLike, resolve_method
from qpfexplore.methods.runs.experiment import make_experiment
from qpfexplore.methods.runs.method_warnings import method_warnings_in
from qpfexplore.methods.scenarios.out_of_sample import scenario_array
from qpfexplore.notebook import shows_progress


@shows_progress("Making scenarios")
@with_shared_docs
def scenarios(
    cases: xr.Dataset,
    method: MethodLike = "blend",
    *,
    members: int = 51,
    seed: int = 0,
    progress: Progress | None = None,
    **settings: Unpack[TrainingSettings],
) -> xr.DataArray:
    """Members that can be added up over places and leads, as a method would have issued them out of sample.

    Each case's members are its quantiles at i / (members + 1). They are dealt out in the rank order of the raw ensemble
    (Schefzik, Thorarinsdottir and Gneiting 2013) or, where the cases have none, of what fell after earlier starts with
    like forecasts (Clark and others 2004).

    Parameters
    ----------
    {cases}
    method : str or method
        One with a whole distribution, such as ``"blend"``.
    members : int
        How many, up to 1,000. It need not be the size of the raw ensemble.
    seed : int
        For the random fields that break ties.
    {progress}
    {settings}

    Returns
    -------
    xarray.DataArray
        In mm over (time, lead, *space, member); NaN where none was issued. It is lazy if the cases are. The attributes
        ``ordering`` and ``ordering_basis`` say how it was ordered.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> basin = qx.open_sample().sel(lead=[12]).isel(y=slice(4), x=slice(4))
    >>> qx.scenarios(basin, "emos", members=20).mean(["y", "x"]).dims
    ('time', 'lead', 'member')
    """
    issued = scenario_array(make_experiment(cases, **settings), resolve_method(method), members, seed, progress)
    for warning in method_warnings_in(issued.attrs):
        tell(warning)
    return issued
