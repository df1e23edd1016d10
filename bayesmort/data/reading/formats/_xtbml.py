"""The Society of Actuaries' XTbML: tables of figures along named axes."""

from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort.data._limits import check_file_size, check_grid


@dataclass(frozen=True)
class XtbmlTable:
    """One table of a file. The name and the kind of content are those of the whole file.

    `values` has a dimension for each axis, in lower case ("age", "duration", "year"), with whole
    numbers as labels and NaN where the file has no figure. `steps` is each axis's increment.
    """

    name: str
    content: str
    description: str
    values: xr.DataArray
    steps: dict[str, int]


class _WithoutEntities(TreeBuilder):
    """Entities are declared only in a document type, which XTbML never has."""

    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        raise ParseError("it declares a document type, which is not read")


def parse_xtbml(name: str, content: bytes) -> list[XtbmlTable]:
    """Every table in the bytes of a file. `name` is what messages call the file."""
    check_file_size(name, len(content))
    try:
        parser = XMLParser(target=_WithoutEntities())
        parser.feed(content)
        root = parser.close()
        tables = [_table(name, root, table) for table in root.iterfind("{*}Table")]
    except DataError:
        raise
    except (ParseError, ValueError, LookupError, OverflowError, RecursionError) as error:
        raise DataError(f"{name} cannot be read as XTbML ({error}). Download it again.") from None
    if not tables or not root.tag.endswith("XTbML"):
        raise DataError(f"{name} holds no XTbML table. Download one as XML from mort.soa.org.")
    return tables


def _text(element: Element, *path: str) -> str:
    return " ".join(element.findtext("/".join(f"{{*}}{tag}" for tag in path), "").split())


def _table(name: str, root: Element, table: Element) -> XtbmlTable:
    if float(factor := _text(table, "MetaData", "ScalingFactor") or 0):
        raise DataError(
            f"{name} has the scaling factor {factor}, and only 0 is read. Save the table as CSV, "
            "and say what its rates are per with rates_per= (--rates-per)."
        )
    axes = {
        (_text(axis, "AxisName") or axis.get("id", "")).lower(): axis
        for axis in table.iterfind("{*}MetaData/{*}AxisDef")
    }
    cells = [cell for values in table.iterfind("{*}Values") for cell in _cells(values, ())]
    depths = {len(labels) for labels, _ in cells}
    if len(depths) != 1 or max(depths) > len(axes):
        raise ValueError("its figures do not follow its axes")
    # An axis of one member, such as an ultimate table's duration, may be left out of the values.
    fixed = {
        dim: int(_text(axis, "MinScaleValue"))
        for dim, axis in axes.items()
        if max(depths) < len(axes) and _text(axis, "MinScaleValue") == _text(axis, "MaxScaleValue")
    }
    dims = [dim for dim in axes if dim not in fixed]
    labels = np.array([labels for labels, _ in cells], dtype=np.int64)
    coords = {dim: np.unique(column) for dim, column in zip(dims, labels.T, strict=True)}
    check_grid(name, {dim: len(members) for dim, members in coords.items()})
    if len(np.unique(labels, axis=0)) < len(labels):
        raise ValueError("it has two figures for one cell")
    values = np.full([len(members) for members in coords.values()], np.nan)
    values[tuple(map(np.searchsorted, coords.values(), labels.T))] = [value for _, value in cells]
    grid = xr.DataArray(values, coords, dims).expand_dims({d: [at] for d, at in fixed.items()})
    return XtbmlTable(
        name=_text(root, "ContentClassification", "TableName"),
        content=_text(root, "ContentClassification", "ContentType"),
        description=_text(table, "MetaData", "TableDescription"),
        values=grid.transpose(*axes),
        steps={dim: int(_text(axis, "Increment") or 1) for dim, axis in axes.items()},
    )


def _cells(parent: Element, labels: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], float]]:
    for child in parent:
        here = (*labels, int(child.attrib["t"])) if "t" in child.attrib else labels
        if child.tag.rpartition("}")[2] == "Y":
            yield here, float((child.text or "").strip() or "nan")
        else:
            yield from _cells(child, here)
