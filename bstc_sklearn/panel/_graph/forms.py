"""Every accepted form of ``adjacency``, as one list of edges."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import count, listing, separator_advice, show, warn
from .._table.frame import to_pandas
from .._table.labels import (
    encode,
    has_default_index,
    is_row_numbers,
    lookalikes,
    loose_key,
    match_labels,
    near_key,
    object_array,
)
from .._table.values import as_numbers
from .area_ids import find_area_ids, is_map
from .contiguity import find_contacts
from .gal import read_gal
from .map import one_shape_an_area

_WEIGHT_NAMES = {"weight", "weights", "w"}
_FORMS = (
    "a libpysal Graph or W, a GeoDataFrame, a two-column table of edges, a dict of neighbours, a "
    "square DataFrame labelled by area, the path of a GAL file, or a square matrix"
)


class Edges(NamedTuple):
    """Directed edges as given, between positions in ``labels``."""

    labels: pd.Index
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    form: Literal["labelled", "default index", "edge table", "bare matrix"] = "labelled"


def read_edges(adjacency: Any, units: pd.Index) -> Edges:
    """Read any form of graph. ``units`` are the data's areas, named after their column."""
    if isinstance(adjacency, str | os.PathLike):
        return _from_mapping(read_gal(Path(adjacency).expanduser(), units))
    if isinstance(adjacency, Mapping):
        return _from_mapping(adjacency)
    if isinstance(adjacency, pd.Series | pd.DataFrame):
        return _from_pandas(adjacency, units)
    if sparse.issparse(adjacency):
        return _from_bare_matrix(adjacency, units)
    if hasattr(adjacency, "unique_ids"):  # libpysal's Graph
        return _from_pandas(adjacency.adjacency, units)._replace(form="labelled")
    if hasattr(adjacency, "id_order") and hasattr(adjacency, "neighbors"):  # libpysal's W
        return _from_mapping({area: adjacency[area] for area in adjacency.id_order})
    if hasattr(adjacency, "adj"):  # networkx
        neighbours = {
            area: {other: edge.get("weight", 1.0) for other, edge in others.items()}
            for area, others in adjacency.adj.items()
        }
        return _from_mapping(neighbours)
    if (frame := to_pandas(adjacency)) is not None:
        return _from_pandas(frame, units)
    if isinstance(adjacency, set | frozenset):
        adjacency = list(adjacency)
    if not isinstance(adjacency, np.ndarray | list | tuple):
        raise TypeError(f"adjacency must be {_FORMS}; got {type(adjacency).__name__}.")
    array = adjacency if isinstance(adjacency, np.ndarray) else np.array(adjacency, dtype=object)
    if array.ndim != 2:
        raise ValueError(f"adjacency must be {_FORMS}; got an array of shape {array.shape}.")
    if _is_pairs(array, units):
        return _from_edge_table(pd.DataFrame(array), units)
    return _from_bare_matrix(array, units)


def _is_pairs(array: np.ndarray, units: pd.Index) -> bool:
    """Tell a list of edges from a matrix; only two rows of two numbers could be either."""
    if array.shape != (2, 2):
        return array.shape[1] == 2
    if any(isinstance(value, str) for value in array.flat):
        return True
    return len(units) != 2 and not all(value in (0, 1) for value in array.flat)


def _from_pandas(data: pd.Series | pd.DataFrame, units: pd.Index) -> Edges:
    if is_map(data):
        return _from_polygons(data, units)
    if isinstance(data, pd.Series):
        if data.index.nlevels == 2:
            return _from_edge_table(data.rename("weight").reset_index(), units)
        return _from_mapping(data)
    if data.shape[1] == len(data) + 1 and _same_labels(data.iloc[:, 0], data.columns[1:]):
        data = data.set_index(data.columns[0])  # a matrix that read_csv read without index_col
    if data.shape[0] == data.shape[1] and (edges := _from_square(data, units)):
        return edges
    return _from_edge_table(data, units)


def _same_labels(first: Iterable[Any], second: Iterable[Any]) -> bool:
    return set(map(near_key, first)) == set(map(near_key, second))


def _from_square(frame: pd.DataFrame, units: pd.Index) -> Edges | None:
    """Read a square frame as a matrix, or give None if it is a short table of edges."""
    rows, columns = frame.index, frame.columns
    if is_row_numbers(rows) and is_row_numbers(columns):
        if len(frame) == 2 and _is_pairs(frame.to_numpy(), units):
            return None
        if len(frame) == len(units) or (rows.name is None and not units.isin(rows).all()):
            return _from_bare_matrix(frame.to_numpy(), units)
    elif not _same_labels(rows, columns):
        areas = {loose_key(unit) for unit in units.tolist()}
        is_numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
        if is_numeric and is_row_numbers(rows) and areas & set(map(loose_key, columns)):
            rows = columns  # saved with a header but without row names
        elif len(frame) <= 3:
            return None
        else:
            raise ValueError(
                f"adjacency is square, but its rows ({listing(rows, 3)}) and columns "
                f"({listing(columns, 3)}) are not labelled by the same areas. Label both by area."
            )
    labels = _distinct_areas(rows, "the rows of adjacency")
    others = _distinct_areas(columns, "the columns of adjacency")
    column_area = match_labels(others, labels, "the columns of adjacency", "its rows")
    if (column_area < 0).any():
        absent = others[column_area < 0]
        raise ValueError(f"adjacency has no row for its columns {listing(absent)}.")
    source, target, weight = _nonzero(frame.to_numpy())
    edges = Edges(labels, source, column_area[target], weight)
    is_unlabelled = has_default_index(frame) and is_row_numbers(labels)
    return edges._replace(form="default index") if is_unlabelled else edges


def _distinct_areas(values: Any, where: str) -> pd.Index:
    codes, labels = encode(values, where)
    if len(labels) < len(codes):
        repeated = labels[np.bincount(codes).argmax()]
        raise ValueError(f"Area {show(repeated)} appears more than once in {where}.")
    return labels


def _nonzero(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        return entries.row, entries.col, entries.data.astype(np.float64)
    matrix = np.asarray(matrix)
    if matrix.dtype.kind not in "biuf":
        cells = as_numbers(pd.Series(matrix.ravel()), "The matrix given as adjacency")
        matrix = cells.reshape(matrix.shape)
    source, target = np.nonzero(matrix)
    return source, target, matrix[source, target].astype(np.float64)


def _from_bare_matrix(matrix: Any, units: pd.Index) -> Edges:
    if matrix.shape != (len(units), len(units)):
        raise ValueError(
            f"adjacency is a {' x '.join(map(str, matrix.shape))} matrix without labels, but the "
            f"data have {len(units)} areas. Give it labels, as in pd.DataFrame(matrix, "
            "index=areas, columns=areas) or libpysal's Graph.from_sparse(matrix, ids=areas): a "
            "labelled graph may hold more areas than the data, as cross-validation needs."
        )
    return Edges(units, *_nonzero(matrix), form="bare matrix")


def _from_edge_table(table: pd.DataFrame, units: pd.Index) -> Edges:
    if table.shape[1] > 2:  # read_csv's name for a saved index, or after a trailing separator
        table = table.loc[:, [not str(name).startswith("Unnamed: ") for name in table.columns]]
    is_weight = np.array([str(name).lower() in _WEIGHT_NAMES for name in table.columns], dtype=bool)
    if table.shape[1] == 3 and is_weight.sum() == 1:
        weight = as_numbers(table.iloc[:, is_weight.argmax()], "The weight column of adjacency")
        table = table.loc[:, ~is_weight]
    elif table.shape[1] == 2:
        weight = np.ones(len(table))
    else:
        raise ValueError(
            "A table of edges has two columns of areas and at most a third named 'weight', and a "
            f"matrix is square; adjacency has {len(table):,} rows and the columns "
            f"{listing(table.columns)}. Select the two columns that hold the areas."
            + separator_advice(table.columns)
        )
    _warn_if_header_is_an_edge(table, units)
    (source, first), (target, second) = (
        encode(table.iloc[:, place], f"column {show(table.columns[place])} of adjacency")
        for place in (0, 1)
    )
    # read_csv drops the leading zeros of one column only, if the other holds an id such as "2A".
    if first.dtype.kind == "i" and second.dtype.kind != "i":
        labels, position = _extend(second, first)
        return Edges(labels, position[source], target, weight, "edge table")
    # The columns may differ in spelling too, unless spelling is what tells some areas apart.
    exact = first.dtype == second.dtype and any(map(lookalikes, (units, first, second)))
    labels, position = _extend(first, second, exact)
    loops = source == position[target]
    if first.dtype == second.dtype and (first[source[loops]] != second[target[loops]]).any():
        labels, position = _extend(first, second, exact=True)
    return Edges(labels, source, position[target], weight, "edge table")


def _warn_if_header_is_an_edge(table: pd.DataFrame, units: pd.Index) -> None:
    names = list(table.columns)
    if not all(isinstance(name, str) for name in names):
        return
    # Case counts here, since columns "a" and "b" go well with areas "A" and "B".
    areas = [int(name) if name.isdecimal() and units.dtype.kind == "i" else name for name in names]
    if all(area in units for area in areas):
        listed = table.iloc[:, 0].isin(areas) & table.iloc[:, 1].isin(areas)
        if not listed.any():
            warn(
                f"The columns of adjacency are named like two areas ({listing(names)}). If the "
                "file has no header, its first edge was lost: read it with header=None."
            )


def _extend(labels: pd.Index, more: pd.Index, exact: bool = False) -> tuple[pd.Index, np.ndarray]:
    """Add to ``labels`` those of ``more`` that are new, and give the position of all of them."""
    if exact:
        position = labels.get_indexer(more)
    else:
        where = "the neighbours in adjacency"
        position = match_labels(more, labels, where, "its areas", near=False)
    new = position < 0
    position[new] = len(labels) + np.arange(new.sum())
    if new.any():
        _, labels = encode(labels.append(more[new]), "adjacency")
    return labels, position


def _from_mapping(neighbours: Mapping[Any, Any] | pd.Series) -> Edges:
    areas, sizes, others, weights = [], [], [], []
    for area, listed in neighbours.items():
        if isinstance(listed, str | bytes) or not isinstance(listed, Iterable):
            raise ValueError(
                f"adjacency gives {show(listed)} as the neighbours of {show(area)}. Give each area "
                "a list of neighbours, which is empty for an island, or a dict of their weights."
            )
        weighted = dict(listed) if hasattr(listed, "keys") else dict.fromkeys(listed, 1.0)
        areas.append(area)
        sizes.append(len(weighted))
        others += list(weighted)
        weights += list(weighted.values())
    labels = _distinct_areas(object_array(areas), "the areas of adjacency")
    target, named = encode(object_array(others), "the neighbours in adjacency")
    labels, position = _extend(labels, named)
    source = np.repeat(np.arange(len(areas)), sizes)
    return Edges(labels, source, position[target], np.array(weights, dtype=np.float64))


def _from_polygons(table: Any, units: pd.Index) -> Edges:
    import shapely

    ids = find_area_ids(table, units, "adjacency")
    labels, shapes = ids.labels, one_shape_an_area(table, ids)
    shapes[shapely.get_dimensions(shapes) < 2] = None
    position = match_labels(units, labels, "the data", "adjacency")
    used = np.isin(np.arange(len(labels)), position)
    if (unusable := used & shapely.is_missing(shapes)).any():
        raise ValueError(
            f"Contiguity needs a polygon for every area, and adjacency has none for "
            f"{listing(labels[unusable])}. For points, build a graph first, as with libpysal's "
            "Graph.build_knn."
        )
    pairs, doubtful = find_contacts(shapes)
    if (position >= 0).all() and len(labels) > 1:
        _warn_of_gaps(labels, used, pairs, doubtful[:, used[doubtful].all(axis=0)])
    source, target = np.hstack([pairs, pairs[::-1]])
    form: Any = "default index" if ids.is_default_index else "labelled"
    return Edges(labels, source, target, np.ones(len(source)), form)


def _warn_of_gaps(
    labels: pd.Index, used: np.ndarray, pairs: np.ndarray, doubtful: np.ndarray
) -> None:
    """Name, in one warning, the islands of a map and the pairs that nearly touch."""
    islands = labels[used & ~np.isin(np.arange(len(labels)), pairs)]
    findings = []
    if not pairs.size:
        findings.append(
            f"no two areas touch, so it has no edges and {listing(islands)} are islands"
        )
    elif len(islands):
        findings.append(f"these areas have no neighbour and are islands: {listing(islands, 20)}")
    if doubtful.size:
        named = [f"{show(labels[a])} and {show(labels[b])}" for a, b in np.sort(doubtful.T[:20])]
        findings.append(
            f"borders are inexact, and {count(doubtful.shape[1], 'pair')} of areas that nearly "
            f"touch did not become neighbours (closest first: {'; '.join(named)})"
        )
    if findings:
        warn(
            f"In the map given as adjacency, {'. Also, '.join(findings)}. Check it with "
            "bstc_sklearn.plots.plot_graph. To change it, pass a finer map or a table of edges."
        )
