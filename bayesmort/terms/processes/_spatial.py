"""Processes over the members of a group that have neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.data._schema import as_texts
from bayesmort.data.areas._neighbours import parse_pairs
from bayesmort.inference._problem import Power
from bayesmort.terms._along import Along, Piece, Process, Site, identity

_TYPICAL_SD = 0.1
_SOLVED_AT_ONCE = 256


@dataclass(frozen=True, repr=False)
class _Graph(Process):
    neighbours: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "neighbours", parse_pairs(self.neighbours))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(<{len(self.neighbours)} pairs>)"

    def _field(self, site: Site) -> tuple[sparse.csr_array, sparse.csr_array]:
        """A basis for the field, and prior rows on its unknowns, for a typical variance of 1.

        The field sums to zero in each connected part. An island is independent of all the rest.
        """
        labels = pd.Index(as_texts(site.positions.labels))
        count, named = len(labels), np.array(self.neighbours).ravel()
        ends = labels.get_indexer(named)
        if (ends < 0).any():
            unknown = sorted(set(named[ends < 0].tolist()))
            raise DataError(
                f"The neighbours name {site.axis.dim} {unknown[0]!r}, which the data lack "
                f"({len(unknown)} such in all). The data's labels are like {labels[0]!r}. Keep "
                "leading zeros by reading ids as text, and leave out pairs beyond the data."
            )
        first, second = ends.reshape(-1, 2).T
        graph = sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
        parts, part = csgraph.connected_components(graph, directed=False)
        edges = _differences(first, second, count)
        scaling = np.array([_typical_variance(edges, part == each) for each in range(parts)])
        islands = identity(count)[np.flatnonzero(np.bincount(part)[part] == 1)]
        # Moving a unit along an edge of a spanning tree keeps the sum, and keeps the basis local.
        tree = csgraph.minimum_spanning_tree(graph).tocoo()
        basis = sparse.vstack([_differences(tree.row, tree.col, count), islands]).T
        rows = sparse.vstack([sparse.diags_array(np.sqrt(scaling[part[first]])) @ edges, islands])
        return sparse.csr_array(basis), sparse.csr_array(rows @ basis)


@dataclass(frozen=True, repr=False)
class ICAR(_Graph):
    """Neighbours are alike: ``x(i) - x(j) ~ Normal(0, NAME_sd / sqrt(s))`` for each pair.

    ``s`` scales each connected part so that ``NAME_sd`` is the typical sd of a value, whatever the
    graph (Sørbye and Rue 2014). Each part sums to zero, and an island is ``Normal(0, NAME_sd)``.

    Parameters
    ----------
    neighbours
        Pairs of labels, or a DataFrame whose first two columns hold them. Order does not matter.
    """

    def along(self, site: Site) -> Along:
        basis, rows = self._field(site)
        piece = Piece(rows, rank=basis.shape[1], typical=_TYPICAL_SD)
        words = f"had a scaled intrinsic conditional autoregressive prior over {site.axis.dim}"
        return Along([piece], words, free=basis)


@dataclass(frozen=True, repr=False)
class BYM2(_Graph):
    """``x = NAME_sd (sqrt(NAME_share) u + sqrt(1 - NAME_share) v)`` (Riebler and others 2016).

    ``u`` is an `ICAR` field with sd 1, and ``v`` is independent standard normal.

    Parameters
    ----------
    neighbours
        As in `ICAR`.
    """

    def along(self, site: Site) -> Along:
        basis, rows = self._field(site)
        count, rank = basis.shape
        # The second set of unknowns is x itself, so that a cell depends on just one of them.
        field = sparse.hstack([rows, sparse.csr_array((rows.shape[0], count))], format="csr")
        rest = sparse.hstack([-basis, identity(count)], format="csr")
        pieces = [
            Piece(field, stretch=(Power("share", 0.5),), rank=rank, typical=_TYPICAL_SD),
            Piece(rest, stretch=(Power("share", 0.5, rest=True),), typical=_TYPICAL_SD),
        ]
        words = f"had a BYM2 prior over {site.axis.dim}, with an inferred share for neighbours"
        return Along(pieces, words, free=identity(rank + count)[rank:], hypers={"share": "share"})


def _differences(first: Array, second: Array, count: int) -> sparse.csr_array:
    return identity(count)[first] - identity(count)[second]


def _typical_variance(edges: sparse.csr_array, inside: Array) -> float:
    """The geometric mean of the diagonal of the pseudo-inverse of one part's Laplacian."""
    count = int(inside.sum())
    if count == 1:
        return 1.0
    # With the last member held at zero the Laplacian has an inverse, which is then centred.
    held = edges[:, np.flatnonzero(inside)[:-1]]
    solve, units = splu(sparse.csc_array(held.T @ held)).solve, identity(count - 1)
    diagonal = [
        np.diagonal(solve(units[start : start + _SOLVED_AT_ONCE].T.toarray()), -start).copy()
        for start in range(0, count - 1, _SOLVED_AT_ONCE)
    ]
    means = np.append(solve(np.ones(count - 1)), 0) / count
    variances = np.concatenate([*diagonal, [0]]) - 2 * means + means.mean()
    return float(np.exp(np.log(variances).mean()))
