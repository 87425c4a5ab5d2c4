"""Small GeoJSON documents for tests."""


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def feature(name, *rings):
    return {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": rings}}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


AWKWARD_NAME = "=1+<b>$x$ {Río}"
"""This must stay text in a page, a spreadsheet, a title and a figure on paper."""
HALVES = collection(feature(AWKWARD_NAME, box(0, 40, 9, 50)), feature("East", box(9, 40, 20, 50)))
"""They divide the stations of ``builders.station_cases``."""
