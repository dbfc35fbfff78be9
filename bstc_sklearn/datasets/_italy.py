"""Unemployment in the Italian provinces, from the data file of the R package pspatreg."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from bstc_sklearn._base.checks import check_choice
from bstc_sklearn._optional import import_extra

from ._download import cache_folder, download, has_checksum
from ._panel import bundle, edge_table, touching_pairs

_FILE_NAME = "unemp_it.RData"
_URL = (
    "https://raw.githubusercontent.com/rominsal/pspatreg/"
    f"f57816def63a802a3dbb5667939d174f9b0e7c82/data/{_FILE_NAME}"
)
_SHA256 = "94eeeb5f5408b159194a5773c83dc5cf83ff4f69c6aee8ba6f90fc471c909aa7"
_N_BYTES = 191_944
_YEARS = range(1996, 2020)
_FEATURES = ["agri", "ind", "cons", "serv", "partrate", "empgrowth", "ln_popdens"]

_DESCRIPTION = """\
Unemployment in the Italian provinces
=====================================

103 provinces, yearly. The source covers 1996-2019.

prov                   province code
year
agri, ind, cons, serv  shares of employment in agriculture, industry, construction and
                       services, per cent. They add up to about 100, so they are close to
                       collinear with an intercept.
partrate               labour force participation rate, per cent
empgrowth              growth of employment, per cent
ln_popdens             natural logarithm of the population density
unrate                 the response: unemployment rate, per cent

`frame` also has name, reg (the region), South (1 or 0), area, popdens, and long and lat, which
like the polygons are in metres (UTM zone 32N). The default graph is the pattern of the published
weights, a distance band of 75 km with four components. graph="contiguity" joins provinces whose
borders touch.

There are two breaks, left as published: the sector shares add up to 107-108 on average in
2012-2014, and the mean of partrate jumps from 41.9 to 48.7 in 2015.

The covariates belong to the same year as the response. A forecast takes them as known.

Figures: ISTAT, compiled for the R package pspatreg (GPL-3).
"""


def fetch_italy_unemployment(
    path: str | os.PathLike[str] | None = None,
    *,
    years: Iterable[int] | None = range(2005, 2018),
    data_home: str | os.PathLike[str] | None = None,
    download_if_missing: bool = True,
    url: str | None = None,
    graph: str = "distance",
) -> Bunch:
    """Load the unemployment rate of 103 Italian provinces. Needs the ``italy`` extra.

    The first call downloads a file of 190 kB from a fixed commit of the R package pspatreg.
    Every call checks the file's SHA-256.

    Parameters
    ----------
    path : path, optional
        A local copy of ``unemp_it.RData``, or its folder. Nothing is downloaded then.
    years : iterable of int or None, default=range(2005, 2018)
        The years to keep, each one listed. None keeps all, 1996-2019.
    data_home : path, optional
        The cache. By default ``$BSTC_SKLEARN_DATA``, or else ``bstc_sklearn/data`` in the
        user's cache folder (``$XDG_CACHE_HOME`` or ``~/.cache`` on Linux).
    download_if_missing : bool, default=True
        If False, raise an error instead of downloading.
    url : str, optional
        A mirror of the file.
    graph : {"distance", "contiguity"}, default="distance"
        Whether ``adjacency`` is the published graph, which joins provinces whose centres are
        within 75 km, or joins those whose borders touch, as the paper does.

    Returns
    -------
    sklearn.utils.Bunch
        The members of :func:`load_us_unemployment`. ``data`` has ``prov``, ``year`` and seven
        covariates, ``target`` is the rate in per cent, and ``frame`` has all the columns of the
        source, such as ``name``, ``South``, ``long`` and ``lat``.

    Raises
    ------
    OSError
        If the file cannot be had, or has the wrong checksum.
    """
    check_choice("graph", graph, ["distance", "contiguity"])
    kept_years = _check_years(years)
    rdata = import_extra("rdata", "italy")
    if path is None:
        file = _cached_copy(cache_folder(data_home) / _FILE_NAME, url or _URL, download_if_missing)
    else:
        file = _local_copy(Path(path).expanduser())
    objects = rdata.read_rda(file, constructor_dict=_constructors(rdata))

    dtypes = {"prov": "int64", "year": "int64", "South": "int64", "name": str, "reg": str}
    frame = objects["unemp_it"].rename(columns=str).astype(dtypes)
    weights = objects["Wsp_it"]
    provinces = pd.Index(np.asarray(weights[weights.dims[0]]).astype("int64"))
    geometry = _geometry(objects["map_it"], frame)
    published = edge_table(np.asarray(weights) > 0, provinces)
    return bundle(
        frame[frame["year"].isin(kept_years)],
        unit="prov",
        time="year",
        features=_FEATURES,
        target="unrate",
        adjacency=published if graph == "distance" else touching_pairs(geometry),
        geometry=geometry,
        DESCR=_DESCRIPTION,
    )


def _check_years(years: Iterable[int] | None) -> list[int]:
    if years is None:
        return list(_YEARS)
    listed = list(years) if isinstance(years, Iterable) else [years]
    if not listed or any(year not in _YEARS for year in listed):
        raise ValueError(
            f"years must list years from {_YEARS[0]} to {_YEARS[-1]}, such as "
            f"range(2005, 2018); got {years!r}."
        )
    return listed


def _cached_copy(file: Path, url: str, download_if_missing: bool) -> Path:
    if not has_checksum(file, _SHA256):
        if not download_if_missing:
            raise OSError(f"{file} is missing or damaged, and download_if_missing is False.")
        download(url, file, sha256=_SHA256, n_bytes=_N_BYTES)
    return file


def _local_copy(path: Path) -> Path:
    file = path / _FILE_NAME if path.is_dir() else path
    if not file.exists():
        raise FileNotFoundError(f"{file} does not exist. path must be a copy of {_URL}.")
    if not has_checksum(file, _SHA256):
        raise OSError(
            f"{file} has the wrong checksum (expected SHA-256 {_SHA256}). "
            f"path must be a copy of {_URL}."
        )
    return file


def _constructors(rdata: Any) -> dict[str, Any]:
    """Tell rdata how to read the classes of R's sf package, of which it would warn."""
    known = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    plain = dict.fromkeys(["XY", "bbox", "crs", "sfc_GEOMETRY"], lambda value, attributes: value)
    return {**known, **plain, "sf": known["data.frame"]}


def _geometry(shapes: pd.DataFrame, frame: pd.DataFrame) -> Any:
    import geopandas

    codes = pd.Index(shapes["COD_PRO"].astype("int64"), name="prov")
    return geopandas.GeoDataFrame(
        frame.groupby("prov")[["name", "reg", "South"]].first().loc[codes],
        geometry=[_polygon(nested) for nested in shapes["geometry"]],
        crs="EPSG:32632",
    ).sort_index()


def _polygon(nested: list[Any]) -> Any:
    """Build a shape from a list of rings (the outline, then holes) or a list of such lists."""
    import shapely

    if isinstance(nested[0], list):
        return shapely.MultiPolygon([_polygon(part) for part in nested])
    return shapely.Polygon(nested[0], nested[1:])
