"""The shape that each area has on a map: its outline, or else a cell about its centroid."""

import json

import numpy as np
import xarray as xr
from matplotlib.path import Path
from scipy.spatial import KDTree

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data.areas._boundaries import OUTLINE
from bayesmort.data.areas._ids import some

_EAST = ("x", "x_km", "easting", "east", "lon", "long", "lng", "longitude")
_NORTH = ("y", "y_km", "northing", "north", "lat", "latitude")
_NEAREST, _CORNERS = 16, 32


def _centroid_names(data: xr.Dataset, dim: str) -> list[str]:
    held = {str(k).lower(): str(k) for k, v in data.variables.items() if v.dims == (dim,)}
    found = [next((held[name] for name in names if name in held), "") for names in (_EAST, _NORTH)]
    return found if all(name and data[name].dtype.kind in "iuf" for name in found) else []


def has_shapes(data: xr.Dataset, dim: str) -> bool:
    """Whether the data say where the areas are."""
    if OUTLINE in data and data[OUTLINE].dims == (dim,):
        return True
    names = _centroid_names(data, dim)
    return bool(names) and all(np.isfinite(data[name]).all() for name in names)


def shapes_of(data: xr.Dataset, dim: str) -> list[Path]:
    if OUTLINE in data:
        return [_path(json.loads(outline)) for outline in data[OUTLINE].to_numpy().tolist()]
    if not (names := _centroid_names(data, dim)):
        raise DataError(
            "A map needs to know where the areas are. Give boundaries=: a GeoJSON file, a "
            "shapefile, or a table of centroids with columns x and y, or lon and lat. With "
            "bayesmort.areas.attach (--areas) they stay with the data."
        )
    points = np.column_stack([data[name] for name in names]).astype(float)
    if (unknown := ~np.isfinite(points).all(axis=1)).any():
        raise DataError(f"There is no centroid for {dim} {some(data[dim].to_numpy()[unknown])}.")
    if names[1].lower().startswith("lat"):
        angles = np.radians(points[:, 0])
        east = np.angle(np.exp(1j * angles) / np.exp(1j * angles).mean())
        points[:, 0] = np.degrees(east) * np.cos(np.radians(points[:, 1].mean()))
    return [_path([cell]) for cell in _cells(points)]


def _path(rings: list) -> Path:
    return Path.make_compound_path(*(Path([*ring, ring[0]], closed=True) for ring in rings))


def _cells(points: Array) -> list[Array]:
    """Voronoi cells, each cut to a disc so that those on the edge stay near their centroids."""
    distances, nearest = KDTree(points).query(points, min(_NEAREST, len(points)))
    reach = 0.9 * np.maximum(distances[:, :5].max(axis=1), 1e-9)
    reach = np.minimum(reach, 1.1 * np.median(reach[nearest], axis=1))
    angles = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    circle, cells = np.column_stack([np.cos(angles), np.sin(angles)]), []
    for point, radius, others in zip(points, reach, nearest, strict=True):
        cell = radius * circle
        for toward in points[others] - point:
            if toward.any():
                cell = _cut(cell, cell @ toward - toward @ toward / 2)
        cells.append(point + cell)
    return cells


def _cut(corners: Array, beyond: Array) -> Array:
    """The part of a convex polygon where a linear function, given at its corners, is negative."""
    inside = beyond <= 0
    if inside.all():
        return corners
    crossed = inside != np.roll(inside, -1)
    share = beyond / np.where(crossed, beyond - np.roll(beyond, -1), 1)
    crossings = corners + share[:, None] * (np.roll(corners, -1, axis=0) - corners)
    return np.stack([corners, crossings], axis=1)[np.column_stack([inside, crossed])]
