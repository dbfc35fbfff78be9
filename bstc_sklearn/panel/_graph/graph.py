"""The neighbour graph, cleaned and checked against the areas of the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import count, listing, show, warn
from .._table.labels import (
    is_row_numbers,
    labels_from_array,
    labels_to_array,
    lookalikes,
    loose_key,
    match_labels,
    near_key,
    warn_if_shifted,
)
from .forms import Edges, read_edges


@dataclass(frozen=True, eq=False)
class Graph:
    """Weights between all the areas of ``adjacency``, whether or not the data have them."""

    labels: pd.Index
    weights: sparse.csr_array
    matches_near: bool = True

    def find(self, units: pd.Index) -> np.ndarray:
        """Give the position of each area in the graph, or -1."""
        return match_labels(units, self.labels, "the data", "adjacency", self.matches_near)

    def among(self, units: pd.Index) -> sparse.csr_array:
        """Give the weights between ``units``, of which those not in the graph are islands."""
        position = self.find(units)
        place = np.full(len(self.labels), -1, dtype=np.int32)
        place[position[position >= 0]] = np.flatnonzero(position >= 0)
        edges = self.weights.tocoo()
        source, target = place[edges.row], place[edges.col]
        kept = (source >= 0) & (target >= 0)
        return _matrix(source[kept], target[kept], edges.data[kept], len(units))

    def to_state(self) -> dict[str, np.ndarray]:
        """Give the graph as plain arrays."""
        return {
            "labels": labels_to_array(self.labels),
            "indptr": self.weights.indptr,
            "indices": self.weights.indices,
            "weights": self.weights.data,
        }

    @classmethod
    def from_state(cls, state: dict[str, np.ndarray], matches_near: bool) -> "Graph":
        """Undo `to_state`."""
        size = len(state["labels"])
        parts = (state["weights"], state["indices"], state["indptr"])
        weights = sparse.csr_array(parts, shape=(size, size))
        return cls(labels_from_array(state["labels"]), weights, matches_near)


def read_graph(adjacency: Any, units: pd.Index, row_units: np.ndarray, symmetric: bool) -> Graph:
    """Read ``adjacency`` for data whose rows are in the areas ``units[row_units]``."""
    edges = _mend_spellings(read_edges(adjacency, units), units)
    weights = _clean(edges)
    if edges.form == "edge table" and _is_undirected(weights):
        weights = weights.maximum(weights.T).tocsr()
    graph = Graph(edges.labels, weights)
    position = graph.find(units)
    if edges.form == "bare matrix":
        _warn_of_assumed_order(units, row_units)
    elif edges.form == "edge table":
        _check_edge_table(edges.labels, units, position)
    else:
        _check_complete(edges.labels, units, position)
        warn_if_shifted(position, edges.labels, "adjacency", edges.form == "default index")
    return Graph(edges.labels, _union(weights, edges.labels)) if symmetric else graph


def _mend_spellings(edges: Edges, units: pd.Index) -> Edges:
    """Give an area of the data the edges that were listed under a stray spelling of it."""
    labels, source, target, weight, form = edges
    groups = lookalikes(labels, near_key)
    if not groups:
        return edges
    used = np.isin(np.arange(len(labels)), match_labels(units, labels, "the data", "adjacency"))
    # Outside a table of edges, a label with an entry of its own is an area of its own.
    is_area = used | (form != "edge table") & np.isin(np.arange(len(labels)), source)
    is_area |= ~np.isin(np.arange(len(labels)), [source, target])
    meant = np.arange(len(labels))
    for group in map(np.array, groups):
        areas, strays = group[is_area[group]], group[~is_area[group]]
        if len(areas) == 1 and used[areas[0]]:
            alike = [loose_key(each) == loose_key(labels[areas[0]]) for each in labels[strays]]
            meant[strays[~np.array(alike, dtype=bool)]] = areas[0]
    joined = (meant[source] == meant[target]) & (source != target)
    meant[source[joined]], meant[target[joined]] = source[joined], target[joined]
    kept = meant == np.arange(len(labels))
    if not kept.all():
        warn(
            f"adjacency has {listing(labels[~kept], 10)}, which the data lack, and they were read "
            f"as {listing(labels[meant[~kept]], 10)}. If they are other areas, drop their edges."
        )
    place = (np.cumsum(kept) - 1)[meant]
    return Edges(labels[kept], place[source], place[target], weight, form)


def _matrix(source: Any, target: Any, weight: np.ndarray, size: int) -> sparse.csr_array:
    ends = (source.astype(np.int32), target.astype(np.int32))
    matrix = sparse.csr_array((weight, ends), shape=(size, size))
    matrix.sort_indices()
    return matrix


def _clean(edges: Edges) -> sparse.csr_array:
    """Drop self-loops and zeros, and keep the largest weight of a repeated edge."""
    labels, source, target, weight, _ = edges
    invalid = ~(np.isfinite(weight) & (weight >= 0))
    if invalid.any():
        first = invalid.argmax()
        raise ValueError(
            f"adjacency has {count(invalid.sum(), 'NaN, infinite or negative weight')}; the first "
            f"is {weight[first]}, from {show(labels[source[first]])} to "
            f"{show(labels[target[first]])}. Use 0 for areas that are not neighbours."
        )
    kept = (source != target) & (weight > 0)
    codes, pairs = pd.factorize(source[kept].astype(np.int64) * len(labels) + target[kept])
    largest = np.zeros(len(pairs))
    np.maximum.at(largest, codes, weight[kept])
    source, target = np.divmod(pairs, max(len(labels), 1))
    return _matrix(source, target, largest, len(labels))


def _is_undirected(weights: sparse.csr_array) -> bool:
    """Tell a table that lists each edge once, bar a few repeats, from one that has directions."""
    mutual = weights.multiply(weights.T.sign()).tocsr()
    if mutual.nnz == 0:
        return True
    n_pairs = weights.nnz - mutual.nnz // 2
    is_nearest_neighbours = np.ptp(np.diff(weights.indptr)) == 0
    return not (mutual.nnz > n_pairs or is_nearest_neighbours or (mutual != mutual.T).nnz)


def _union(weights: sparse.csr_array, labels: pd.Index) -> sparse.csr_array:
    pattern = weights.sign()
    source, target = (pattern > pattern.T).nonzero()
    if len(source):
        warn(
            f"adjacency is not symmetric: it has {count(len(source), 'one-way edge')}, such as "
            f"from {show(labels[source[0]])} to {show(labels[target[0]])}. This model needs mutual "
            "neighbours, so it takes the union of the two directions."
        )
    return pattern.maximum(pattern.T).tocsr()


def _warn_of_assumed_order(units: pd.Index, row_units: np.ndarray) -> None:
    appearance = pd.unique(row_units)
    if (np.diff(appearance) < 0).any():
        warn(
            "adjacency is a matrix without labels, so its rows are assumed to follow the areas in "
            f"natural sorted order ({listing(units)}), not the order in which they appear in X "
            f"({listing(units[appearance])}). To be sure, label it: pd.DataFrame(matrix, "
            "index=areas, columns=areas)."
        )


def _check_edge_table(labels: pd.Index, units: pd.Index, position: np.ndarray) -> None:
    if (position < 0).all():
        raise ValueError(
            f"None of the areas of the data ({listing(units, 3)}) is in the table of edges given "
            f"as adjacency ({listing(labels, 3) or 'which is empty'}). Use the same ids in both."
        )
    used = np.isin(np.arange(len(labels)), position)
    for group in lookalikes(labels):
        if used[group].any() and not used[group].all():
            raise ValueError(
                f"adjacency has the spellings {listing(labels[group])} for what may be one area. "
                "Spell each area one way, or its edges would be lost."
            )
    if (position < 0).any():
        islands = units[position < 0]
        message = (
            f"The table of edges lacks {count(len(islands), 'area')} of the data, fitted as "
            f"islands: {listing(islands, 20)}."
        )
        if not used.all():
            message += (
                f" It also has areas that the data lack ({listing(labels[~used])}): check that "
                "both use the same ids, and that one is not numbered from 0 and the other from 1."
            )
        warn(message)


def _check_complete(labels: pd.Index, units: pd.Index, position: np.ndarray) -> None:
    if (position >= 0).all():
        return
    if is_row_numbers(labels):
        remedy = (
            "Its ids are 0, 1, 2, ..., which look like row numbers: build it from a table indexed "
            "by area, as with gdf.set_index(unit), and give libpysal's weights use_index=True."
        )
    else:
        remedy = (
            f"Its areas are {listing(labels, 3) or 'none'}. Correct the ids, add the areas to it "
            "(an island has no neighbours), or drop their rows."
        )
    absent = units[position < 0]
    raise ValueError(
        f"adjacency lacks {count(len(absent), 'area')} of the data: {listing(absent, 10)}. {remedy}"
    )
