"""Boundaries, through geopandas and libpysal. Outlines are kept as text, which needs neither."""

import importlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._limits import check_file_size

OUTLINE = "outline"
_SUFFIXES = (".geojson", ".json", ".shp", ".shp.zip", ".gpkg", ".fgb")
# Outlines are whole numbers on a map this wide, which is finer than a printed page.
_WIDTH = 4000


def is_boundaries(source: Any) -> bool:
    """Whether this is a GeoDataFrame or GeoJSON, or names a file of shapes."""
    if isinstance(source, str | os.PathLike):
        return str(source).lower().endswith(_SUFFIXES) or _zipped_shapes(Path(source))
    if isinstance(source, dict):
        return source.get("type") == "FeatureCollection"
    return isinstance(source, pd.DataFrame) and hasattr(type(source), "__geo_interface__")


def _zipped_shapes(path: Path) -> bool:
    import zipfile

    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return any(name.lower().endswith(".shp") for name in archive.namelist())


def _optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            "Boundaries need geopandas and libpysal: pip install geopandas libpysal. Without them, "
            "give neighbours as pairs, and centroids for maps."
        ) from None


def read_boundaries(source: Any) -> Any:
    """A GeoDataFrame in which every row has a polygon, and any labels are columns."""
    geopandas, shapes = _optional("geopandas"), source
    if isinstance(source, dict):
        shapes = geopandas.GeoDataFrame.from_features(source)
        if "id" not in shapes and all("id" in feature for feature in source["features"]):
            shapes["id"] = [feature["id"] for feature in source["features"]]
    elif not isinstance(source, pd.DataFrame):
        path = Path(source).expanduser()
        if not path.is_file():
            raise DataError(f"There is no file {source}. Check the name and the folder.")
        check_file_size(path.name, path.stat().st_size)
        try:
            shapes = geopandas.read_file(path.resolve())
        except (OSError, RuntimeError, ValueError) as error:
            raise DataError(f"{path.name} cannot be read as boundaries ({error}).") from None
    if not isinstance(shapes, geopandas.GeoDataFrame) or shapes.empty:
        raise DataError("The boundaries hold no shapes.")
    shapes = shapes.reset_index(drop=not any(shapes.index.names) and shapes.index.dtype.kind == "i")
    if not (is_area := shapes.geom_type.isin(["Polygon", "MultiPolygon"]) & ~shapes.is_empty).all():
        raise DataError(
            f"Shape {is_area.to_numpy().argmin() + 1} of the boundaries is no polygon. Give the "
            "areas' outlines, or their centroids as columns x and y of a table."
        )
    return shapes


def attributes(shapes: Any) -> pd.DataFrame:
    """The columns that describe the shapes."""
    table = pd.DataFrame(shapes.drop(columns=shapes.geometry.name))
    if not table.shape[1]:
        raise DataError("The boundaries need a column with each area's code or name.")
    return table


def touching(shapes: Any) -> list[tuple[int, int]]:
    """The rows that share a stretch of border or a corner, whether or not their vertices match."""
    graph = _optional("libpysal.graph").Graph.build_fuzzy_contiguity(shapes.geometry.make_valid())
    first, second = graph.sparse.nonzero()
    return sorted((int(i), int(j)) for i, j in zip(first, second, strict=True) if i < j)


def outlines(shapes: Any) -> list[str]:
    """For each row, its rings as JSON. Degrees are put on an equal-area map about their centre."""
    geometry = shapes.geometry
    in_degrees = (np.abs(geometry.total_bounds) <= [360, 90, 360, 90]).all()
    if in_degrees and geometry.crs is not None and geometry.crs.is_geographic:
        west, south = geometry.bounds[["minx", "miny"]].to_numpy().T
        east = np.degrees(np.angle(np.exp(1j * np.radians(west)).mean()))
        geometry = geometry.to_crs(f"+proj=laea +lat_0={south.mean():.3f} +lon_0={east:.3f}")
    corner, opposite = geometry.total_bounds.reshape(2, 2)
    unit = (opposite - corner).max() / _WIDTH

    def rings(shape: Any) -> str:
        parts = getattr(shape, "geoms", [shape])
        lines = [ring.coords for part in parts for ring in (part.exterior, *part.interiors)]
        points = [np.rint((np.array(line)[:, :2] - corner) / unit).astype(int) for line in lines]
        return json.dumps([each.tolist() for each in points], separators=(",", ":"))

    # Normal form winds holes against their shells, which is how they are drawn as holes.
    return [rings(shape) for shape in geometry.simplify(unit).normalize()]


def joined_outlines(rows: list[str] | tuple[str, ...], places: Array, count: int) -> Array:
    """One outline for each of `count` areas, of which one may have several rows."""
    rings: list[list] = [[] for _ in range(count)]
    for row, place in zip(rows, places, strict=True):
        if place >= 0:
            rings[place] += json.loads(row)
    return np.array([json.dumps(each, separators=(",", ":")) for each in rings], object)
