"""Reading regions from GeoJSON, and finding the points in them."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from polygons import box, collection, feature

import qpfexplore as qx
from qpfexplore.sources.decode.geojson import read_regions


def stations_at(lon, lat):
    coords = {"lon": ("station", np.array(lon, float)), "lat": ("station", np.array(lat, float))}
    return xr.Dataset({"qpf": ("station", np.zeros(len(lon)))}, coords)


def inside(document, *positions):
    """Tell which of these (longitude, latitude) lie in the document's only region."""
    (points,) = read_regions(document).points_of_each(stations_at(*zip(*positions, strict=True)))
    return np.isin(np.arange(len(positions)), points).tolist()


def multi(*polygons):
    return {"type": "MultiPolygon", "coordinates": polygons}


def test_a_hole_is_outside_an_island_in_it_is_inside_and_a_border_counts():
    document = multi([box(0, 0, 10, 10), box(2, 2, 8, 8)], [box(4, 4, 6, 6)])
    assert inside(document, (1, 1), (3, 3), (5, 5), (11, 5)) == [True, False, True, False]
    assert inside(document, (10, 10), (2, 5), (0, np.float32(9.9)), (np.nan, np.nan)) == [True, True, True, False]


ACROSS_THE_DATE_LINE = {
    "split in two": multi([box(170, -10, 180, 10)], [box(-180, -10, -170, 10)]),
    "with a jump": feature("a", box(170, -10, -170, 10)),
    "past 180": feature("a", box(170, -10, 190, 10)),
    "under -180": feature("a", box(-190, -10, -170, 10)),
    "through both ends": feature(
        "a", [[170, -10], [180, -10], [-180, -10], [-170, -10], [-170, 10], [-180, 10], [180, 10], [170, 10]]
    ),
}


@pytest.mark.parametrize("style", ACROSS_THE_DATE_LINE)
def test_a_region_across_the_date_line_in_any_style(style):
    lons = [175, -175, 185, 180, -180, 0, 160, -160]
    assert inside(ACROSS_THE_DATE_LINE[style], *((lon, 0) for lon in lons)) == [True] * 5 + [False] * 3


def test_a_hole_across_the_date_line_and_a_region_across_greenwich_in_0_to_360():
    with_hole = feature("a", box(160, -10, -160, 10), box(-175, -5, 175, 5))
    assert inside(with_hole, (170, 0), (179, 0), (-179, 0), (-170, 0)) == [True, False, False, True]
    assert "short way round the globe in a." in read_regions(with_hole).notes[-1]
    assert inside(feature("a", box(350, 0, 10, 10)), (-5, 5), (5, 5), (180, 5)) == [True, True, False]


def test_bands_wide_boxes_and_polar_caps_are_as_they_were_meant():
    assert inside(feature("a", box(-180, -20, 180, 20)), (0, 0), (180, 0), (270, 0), (0, 30)) == [True] * 3 + [False]
    assert inside(feature("a", box(-150, -20, 60, 20)), (0, 0), (120, 0)) == [True, False]
    cap = feature("a", [[lon, 70] for lon in range(-180, 180, 30)])
    assert inside(cap, (0, 80), (170, 89), (0, 60)) == [True, True, False]


@given(seed=st.integers(0, 10**6), middle=st.floats(-180, 180), from_0_to_360=st.booleans())
def test_any_star_anywhere_holds_the_points_that_matplotlib_finds(seed, middle, from_0_to_360):
    rng = np.random.default_rng(seed)
    angles = np.sort(rng.uniform(0, 2 * np.pi, 9))
    star = rng.uniform(3, 20, (9, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    points = rng.uniform(-20, 20, (50, 2))
    as_written = np.column_stack([(star[:, 0] + middle + 180) % 360 - 180, star[:, 1]])
    lon = (points[:, 0] + middle + 180 * (not from_0_to_360)) % 360 - 180 * (not from_0_to_360)
    found = inside(feature("star", as_written.tolist()), *zip(lon, points[:, 1], strict=True))
    assert found == Path(star).contains_points(points).tolist()


def test_all_that_is_assumed_or_passed_over_is_said():
    square = {"type": "Polygon", "coordinates": [[[*corner, 100] for corner in box(0, 0, 1, 1)]]}
    regions = read_regions(
        collection(
            feature("Twice", box(0, 0, 1, 1)),
            feature("Twice", box(2, 0, 3, 1)),
            {"properties": {"NAME": 7}, "geometry": {"type": "GeometryCollection", "geometries": [square]}},
            {"id": "R4", "properties": None, "geometry": square},
            {"properties": {"basin": "x"}, "geometry": square},
            {"properties": {"name": "Gauge"}, "geometry": {"type": "Point", "coordinates": [0, 0]}},
            {"properties": {"name": "Nothing"}, "geometry": None},
        )
    )
    assert regions.names == ["Twice", "7", "R4", "feature 5"]
    passed_over, unnamed, joined = regions.notes
    assert "Gauge (Point), Nothing (no geometry)" in passed_over
    assert "R4, feature 5" in unnamed and "one region: Twice" in joined


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_keeps_its_names_in_any_unicode(encoding, tmp_path):
    text = json.dumps(collection(feature("São Francisco", box(0, 0, 1, 1))), ensure_ascii=False)
    (tmp_path / "basins.geojson").write_text(text, encoding)
    assert read_regions(tmp_path / "basins.geojson").names == ["São Francisco"]


def test_an_object_with_a_geo_interface_is_read():
    import shapely

    assert inside(shapely.box(0, 0, 2, 2), (1, 1), (3, 1)) == [True, False]


def test_a_name_is_one_line_of_plain_text():
    assert read_regions(collection(feature("Upper\r\nTana\x00", box(0, 0, 1, 1)))).names == ["Upper Tana"]


def named_system(name):
    return {**collection(feature("a", box(0, 0, 1, 1))), "crs": {"type": "name", "properties": {"name": name}}}


def test_a_named_system_in_degrees_is_accepted():
    for name in ("urn:ogc:def:crs:OGC:1.3:CRS84", "EPSG:4326", "urn:ogc:def:crs:EPSG::4269"):
        assert read_regions(named_system(name)).names == ["a"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "there is no such file"),
        ("", "this is not GeoJSON"),
        ('{"type": "FeatureCollection", "features": [', "this is not GeoJSON"),
        ([1, 2], "has no 'type'"),
        ({"type": "Topology"}, "TopoJSON"),
        ({"type": "FeatureCollection"}, "'features' are not a list"),
        (collection(), "no polygon among its 0 features"),
        ({"type": "Point", "coordinates": [0, 0]}, "no polygon among its 1 feature"),
        ({"type": "Polygon"}, "has no list of coordinates"),
        (feature("Line", [[0, 0], [1, 1], [0, 0]]), "in 'Line', a ring has fewer than three"),
        (feature("Flat", [0, 0], [1, 1]), "in 'Flat', a ring is not a list"),
        (feature("Words", [["a", "b"]] * 4), "not a list of"),
        (feature("Gap", [[0, 0], [1, None], [1, 1], [0, 1]]), r"\[1, nan\] is no"),
        (feature("Swapped", box(30, -120, 40, -110)), "swap the two"),
        (feature("Metres", box(4e5, 5e6, 5e5, 6e6)), "ogr2ogr"),
        (named_system("EPSG:3857"), "its coordinates are in EPSG:3857"),
    ],
)
def test_a_bad_file_is_refused_by_name_with_its_cause(content, cause, tmp_path):
    path = tmp_path / "bad.geojson"
    if isinstance(content, str):
        path.write_text(content)
    elif content is not None:
        path.write_text(json.dumps(content))
    with pytest.raises(qx.InputError, match=f"bad.geojson: .*{cause}"):
        read_regions(path)
