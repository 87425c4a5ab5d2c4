"""The places that ``prepare`` brings everything to."""

from collections import Counter
from dataclasses import replace

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.decode.files import PathLike, local_path
from qpfexplore.sources.inputs import Inputs
from qpfexplore.sources.store.growing import Store
from qpfexplore.sources.understand.field import Field
from qpfexplore.sources.understand.places.grid import Grid
from qpfexplore.sources.understand.places.layout import Places
from qpfexplore.sources.understand.places.stations import Stations


def chosen_target(choice: PathLike | None, fields: dict[str, list[Field]], store: Store, reading: Reading) -> Places:
    """The commonest places of a role's fields, or of another file's."""
    forecasts = fields["ensemble"] or fields["qpf"]
    if choice == "store" or not forecasts:
        return store.stored_target()
    are_gauges = any(isinstance(one.grid, Stations) for one in fields["obs"])
    at_gauges = are_gauges and not isinstance(forecasts[0].grid, Stations)
    role = str(choice or ("obs" if at_gauges else "ensemble" if fields["ensemble"] else "qpf"))
    if role in fields:
        places = [one.grid for one in fields[role]]
    elif local_path(role).exists():
        with Inputs(replace(reading, notes=[]), Summary("")) as other:
            other.add(local_path(role), "ensemble")
            places = [each[0].layout.geometry[0] for each in other.amounts.values()]
            places += [one.grid for one in other.grib["ensemble"]]
    else:
        raise InputError(f"--grid cannot be {role!r}; use ensemble, qpf, obs, store or a file of precipitation")
    if not places:
        raise InputError(f"--grid {role} needs --{role} files; give some, or choose another grid")
    counts = Counter(places)
    return Stations.union(list(counts)) or counts.most_common(1)[0][0]


def cells_around(source: Places, target: Places) -> Places:
    """For stations, a part of a forecast's grid that holds the 3 x 3 cells around each. Otherwise the target."""
    if not isinstance(source, Grid) or isinstance(target, Grid):
        return target
    cells = source.cell_of(*target.centres())
    if (cells < 0).all():
        return target
    rows, columns = np.unravel_index(cells[cells >= 0], source.shape)
    return source.window(*(slice(max(0, along.min() - 1), along.max() + 2) for along in (rows, columns)))
