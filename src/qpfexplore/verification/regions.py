"""Which points each region holds, as a verification sums them, keeps them and warns about them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import point_lat_lon
from qpfexplore.cases.polygons import Regions
from qpfexplore.messages import InputError, counted, join_shortened

NO_REGION = -1
MOST_NAMES_LISTED = 8


@dataclass(frozen=True, eq=False)
class RegionsOfPoints:
    """Some regions, laid over the points of some cases."""

    names: list[str]
    layers: np.ndarray
    """Each point's region as an index into ``names``, or NO_REGION, over (layer, point).

    A point in several regions has the smallest in the first layer, and the others in further layers.
    """
    outlines: np.ndarray
    notes: list[str]
    """What was assumed in reading them, and which hold no point."""

    @classmethod
    def find(cls, regions: Regions, cases: xr.Dataset) -> RegionsOfPoints:
        """Find each region's points, or raise an error if no region has any."""
        points_by_region = regions.points_of_each(cases)
        positions = point_lat_lon(cases)
        assert positions is not None
        lat, lon = positions
        sizes = np.array([points.size for points in points_by_region])
        if not sizes.any():
            raise InputError(
                f"no point lies in any region of {regions.file_name or 'the GeoJSON'}: they cover "
                f"{_extent(*regions.outlines.T)}, and the data {_extent(lon, lat)}; GeoJSON puts the longitude first"
            )

        region_counts = np.bincount(np.concatenate(points_by_region), minlength=lat.size)
        layers = np.full((region_counts.max(), lat.size), NO_REGION, np.int32)
        next_layer = np.zeros(lat.size, int)
        for region in np.argsort(sizes, kind="stable"):
            points = points_by_region[region]
            layers[next_layer[points], points] = region
            next_layer[points] += 1
        notes = [*regions.notes, *_coverage_notes(regions.names, sizes, region_counts)]
        return cls(regions.names, layers, regions.outlines, notes)

    def within(self, points: np.ndarray) -> BlockRegions:
        """Return the regions of one block's points. A worker then keeps sums only for those."""
        layers = self.layers[:, points]
        present = np.unique(layers[layers != NO_REGION])
        renumbered = np.where(layers == NO_REGION, NO_REGION, np.searchsorted(present, layers))
        return BlockRegions(present, renumbered[(layers != NO_REGION).any(axis=1)].astype(np.int32))

    def unscored_warnings(self, case_counts: np.ndarray) -> list[str]:
        """Name the regions that hold points but, by these counts for each region, no verified case."""
        has_points = np.isin(np.arange(len(self.names)), self.layers)
        unscored = np.array(self.names, object)[has_points & (case_counts == 0)]
        if not unscored.size:
            return []
        names = join_shortened(unscored, MOST_NAMES_LISTED)
        return [f"No case was verified at the points of {counted(unscored.size, 'region')}, so no score: {names}."]


@dataclass(frozen=True)
class BlockRegions:
    """The regions that reach into one block."""

    present: np.ndarray
    """Their indices among all the regions."""
    layers: np.ndarray
    """As in ``RegionsOfPoints``, but for the block's points, and as indices into ``present``."""


def _extent(lon: np.ndarray, lat: np.ndarray) -> str:
    west, south = np.nanmin([lon, lat], axis=1)
    east, north = np.nanmax([lon, lat], axis=1)
    return f"longitudes {west:.4g} to {east:.4g} at latitudes {south:.4g} to {north:.4g}"


def _coverage_notes(names: list[str], sizes: np.ndarray, region_counts: np.ndarray) -> list[str]:
    """Say which regions are empty, and how many points count twice. ``region_counts`` is for each point."""
    notes = []
    empty_names = [name for name, size in zip(names, sizes, strict=True) if not size]
    if empty_names:
        notes.append(
            f"No station or cell centre lies in {counted(len(empty_names), 'region')}, so no score: "
            f"{join_shortened(empty_names, MOST_NAMES_LISTED)}."
        )
    shared_count = int(np.count_nonzero(region_counts > 1))
    if shared_count:
        notes.append(f"The regions overlap or touch at {counted(shared_count, 'point')}, counted in each of them.")
    return notes
