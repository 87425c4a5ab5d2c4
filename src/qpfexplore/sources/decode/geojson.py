"""Read named regions from GeoJSON (RFC 7946), and say what was assumed or passed over."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from qpfexplore.cases.polygons import Polygon, Regions, Ring
from qpfexplore.messages import InputError, counted, join_shortened
from qpfexplore.sources.common.reading import errors_naming_file
from qpfexplore.sources.decode.files import local_path

RegionsLike = Any
"""A GeoJSON file's path, GeoJSON as a dict, or an object that gives it as ``__geo_interface__``, as GeoPandas does."""
NAME_PROPERTY = "name"
CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]+")
"""In a name, these would break a table's lines or act on the terminal. They become spaces."""
GEOGRAPHIC_SYSTEMS = re.compile(r"CRS:?8[34]|\D4\d\d\d$")
"""Matches the names of coordinate systems in degrees, such as CRS84 and EPSG:4326."""
LONGEST_STEP_DEGREES = 180
SEAM_REACH_DEGREES = 90
"""An edge is taken across the seam of the longitudes only if both its ends are this near to the seam."""
CONVERT_IT = "convert it to longitude and latitude, as with `ogr2ogr -t_srs EPSG:4326 OUT.geojson IN`"


def _load_file(path: Path) -> Any:
    if not path.is_file():
        raise InputError("there is no such file; give a GeoJSON file of polygons")
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"this is not GeoJSON ({error}); if it is a shapefile or the like, {CONVERT_IT}") from None


def _features_in(document: Any) -> list[Mapping]:
    """Return the features of a collection. A lone feature or geometry counts as a collection of one."""
    if not isinstance(document, Mapping) or not isinstance(document.get("type"), str):
        raise InputError("this is not GeoJSON, since it has no 'type'; give a FeatureCollection of polygons")
    if document["type"] == "Topology":
        raise InputError(f"this is TopoJSON and not GeoJSON; {CONVERT_IT}")
    if document["type"] == "Feature":
        return [document]
    if document["type"] != "FeatureCollection":
        return [{"geometry": document}]
    features = document.get("features")
    if not isinstance(features, list | tuple) or not all(isinstance(feature, Mapping) for feature in features):
        raise InputError("its 'features' are not a list of GeoJSON features")
    return list(features)


def _require_degrees(document: Mapping) -> None:
    """Refuse a file that names a projection, as GeoJSON from before 2016 may."""
    try:
        system = str(document["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        return
    if not GEOGRAPHIC_SYSTEMS.search(system):
        raise InputError(f"its coordinates are in {system}; {CONVERT_IT}")


def _as_name(value: object) -> str:
    return CONTROL_CHARACTERS.sub(" ", str(value)).strip()


def _stated_name(feature: Mapping) -> str:
    """Return the feature's property "name", in any case of letters, or an empty text if it has none."""
    properties = feature.get("properties")
    if not isinstance(properties, Mapping):
        return ""
    for key in sorted(properties, key=lambda key: key != NAME_PROPERTY):
        if str(key).lower() == NAME_PROPERTY and properties[key] is not None:
            return _as_name(properties[key])
    return ""


def _vertices_of(coordinates: Any) -> np.ndarray:
    """Check a ring's positions, and return them over (vertex, longitude and latitude), closed and without heights."""
    try:
        vertices = np.array([position[:2] for position in coordinates], float)
    except (TypeError, ValueError, KeyError):
        raise InputError("a ring is not a list of [longitude, latitude] pairs") from None
    if vertices.ndim != 2 or vertices.shape[1] != 2 or len(np.unique(vertices, axis=0)) < 3:
        raise InputError("a ring has fewer than three different [longitude, latitude] pairs")
    is_on_earth = (np.abs(vertices) <= [360, 90]).all(axis=1)
    if not is_on_earth.all():
        lon, lat = vertices[~is_on_earth][0]
        raise InputError(f"[{lon:g}, {lat:g}] is no [longitude, latitude] in degrees; swap the two, or {CONVERT_IT}")
    closed = np.vstack([vertices, vertices[:1]])
    is_new_position = np.r_[True, np.diff(closed, axis=0).any(axis=1)]
    return closed[is_new_position]


def _across_the_seam(vertices: np.ndarray) -> Ring:
    """Let longitudes run on where an edge jumps from one end of their range to the other, as from 170 to -170.

    A band round the globe, whose sides run along the seam, stays as it is. A ring round a pole is closed over it.
    """
    lon, lat = vertices.T
    seam = 180
    if lon.max() > 180:  # the file counts from 0 to 360
        seam = 0
    is_near_seam = np.abs((lon - seam + 180) % 360 - 180) <= SEAM_REACH_DEGREES
    steps = np.diff(lon)
    follows_a_meridian = np.roll(steps, 1) == 0
    is_side_of_band = (np.abs(steps) == 360) & follows_a_meridian & (np.roll(steps, -1) == 0)
    is_long = (np.abs(steps) > LONGEST_STEP_DEGREES) & ~is_side_of_band
    crosses_seam = is_long & is_near_seam[:-1] & is_near_seam[1:]
    turns = np.r_[0, np.cumsum(-np.sign(steps) * crosses_seam)]
    ring = np.column_stack([lon + 360 * turns, lat])
    if turns[-1] == 0:
        return ring
    pole = np.copysign(90, lat.mean())
    return np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])


class _Reader:
    """Gathers the polygons of the features by name, and keeps track of what the user must be told."""

    def __init__(self) -> None:
        self.polygons_by_name: dict[str, list[Polygon]] = {}
        self._feature_counts: Counter[str] = Counter()
        self._unnamed: list[str] = []
        self._without_area: dict[str, str] = {}
        self._across_seam: set[str] = set()

    def add_feature(self, number: int, feature: Mapping) -> None:
        """Read one feature. Without a name it goes by its ``id``, or else by its place in the file."""
        stated_name = _stated_name(feature)
        name = stated_name or _as_name(feature.get("id", f"feature {number}"))
        try:
            polygons = self._polygons_in(feature.get("geometry"), name)
        except InputError as error:
            raise InputError(f"in {name!r}, {error}") from None
        if not polygons:
            return
        self.polygons_by_name.setdefault(name, []).extend(polygons)
        self._feature_counts[name] += 1
        if not stated_name:
            self._unnamed.append(name)

    def _polygons_in(self, geometry: Any, name: str) -> list[Polygon]:
        """Return a geometry's polygons. Its points and lines are passed over, and noted."""
        if not isinstance(geometry, Mapping):
            self._without_area[name] = "no geometry"
            return []
        kind = str(geometry.get("type"))
        if kind not in ("Polygon", "MultiPolygon", "GeometryCollection"):
            self._without_area[name] = kind
            return []
        parts = geometry.get("geometries", geometry.get("coordinates"))
        if not isinstance(parts, list | tuple):
            raise InputError(f"the {kind} has no list of coordinates")
        if not parts:
            self._without_area[name] = f"an empty {kind}"
            return []
        if kind == "Polygon":
            return [[self._read_ring(coordinates, name) for coordinates in parts]]
        if kind == "MultiPolygon":
            parts = [{"type": "Polygon", "coordinates": part} for part in parts]
        return [polygon for part in parts for polygon in self._polygons_in(part, name)]

    def _read_ring(self, coordinates: Any, name: str) -> Ring:
        vertices = _vertices_of(coordinates)
        ring = _across_the_seam(vertices)
        if not np.array_equal(ring, vertices):
            self._across_seam.add(name)
        return ring

    def notes(self) -> list[str]:
        """Say what was passed over, named, joined or taken the short way round."""
        notes = []
        if self._without_area:
            parts = [f"{name} ({kind})" for name, kind in self._without_area.items()]
            notes.append(f"Only polygons make regions, so these are passed over: {join_shortened(parts, 6)}.")
        if self._unnamed:
            notes.append(
                f"For want of a property 'name', {counted(len(self._unnamed), 'region')} had to be named by id or "
                f"number: {join_shortened(self._unnamed, 6)}."
            )
        repeated_names = [name for name, count in self._feature_counts.items() if count > 1]
        if repeated_names:
            notes.append(f"Features of the same name make one region: {join_shortened(repeated_names, 6)}.")
        if self._across_seam:
            notes.append(
                f"An edge that spans over {LONGEST_STEP_DEGREES} degrees of longitude is taken the short way round the "
                f"globe in {join_shortened(sorted(self._across_seam), 6)}."
            )
        return notes


def _regions_in(document: Any, file_name: str) -> Regions:
    features = _features_in(document)
    _require_degrees(document)
    reader = _Reader()
    for number, feature in enumerate(features, start=1):
        reader.add_feature(number, feature)
    if not reader.polygons_by_name:
        raise InputError(f"there is no polygon among its {counted(len(features), 'feature')}; a region needs an area")
    return Regions(reader.polygons_by_name, tuple(reader.notes()), file_name)


def read_regions(given: RegionsLike) -> Regions:
    """Return the regions of a GeoJSON file or object, each named by its feature's property "name"."""
    if isinstance(given, Regions):
        return given
    if isinstance(given, str | PathLike):
        with errors_naming_file(given):
            path = local_path(given)
            return _regions_in(_load_file(path), path.name)
    with errors_naming_file("regions"):
        return _regions_in(getattr(given, "__geo_interface__", given), "")
