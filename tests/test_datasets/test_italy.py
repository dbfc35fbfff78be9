import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import geopandas
import pandas as pd
import pytest

from bstc_sklearn.datasets import _italy, fetch_italy_unemployment
from bstc_sklearn.panel import read_panel

PINNED_URL = _italy._URL
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """A loopback server that stands in for the pinned address, and an empty cache."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.status, server.content = [], 200, b"not the file"
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(_italy, "_URL", server.url + "/pinned")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("BSTC_SKLEARN_DATA", str(tmp_path / "cache"))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def published(shared):
    return shared / "data/italy/unemp_it.RData"


def test_address_names_the_published_commit(shared):
    owner, name, commit, *path = PINNED_URL.split("/")[3:]
    source = (shared / "data/italy/SOURCE.txt").read_text()
    assert f"{owner}/{name}, commit {commit}, file {'/'.join(path)}" in source


def test_local_copy_matches_the_published_tables(published, italy, server):
    X, y, edges = italy
    panel = fetch_italy_unemployment(published)
    pd.testing.assert_frame_equal(panel.data, X)
    pd.testing.assert_series_equal(panel.target, y)
    pd.testing.assert_frame_equal(panel.adjacency, edges)
    assert server.paths == []


def test_the_graph_can_be_contiguity(published):
    panel = fetch_italy_unemployment(published, graph="contiguity")
    shapes = panel.geometry.make_valid()
    touching = {(a, b) for a in shapes.index for b in shapes.index[shapes.intersects(shapes[a])]}
    assert set(panel.adjacency.itertuples(index=False)) == {(a, b) for a, b in touching if a < b}
    assert len(panel.adjacency) == 225
    with pytest.warns(UserWarning, match="nearly touch.*31 and 32"):  # Gorizia and Trieste
        layout, _ = read_panel(
            panel.data, panel.target, unit="prov", time="year", adjacency=panel.geometry
        )
    assert layout.neighbours().nnz == 2 * 225
    with pytest.raises(ValueError, match="graph must be one of"):
        fetch_italy_unemployment(published, graph="queen")


def test_all_years_and_columns(published):
    frame = fetch_italy_unemployment(published.parent, years=None).frame
    pd.testing.assert_frame_equal(frame, pd.read_csv(published.with_name("panel.csv")))


def test_polygons_belong_to_their_provinces(published):
    panel = fetch_italy_unemployment(published, years=[2010])
    table = panel.frame.set_index("prov")
    centres = geopandas.GeoSeries.from_xy(table["long"], table["lat"], crs=panel.geometry.crs)
    assert panel.geometry.convex_hull.contains(centres).all()
    assert panel.geometry["name"].equals(table["name"])


def test_downloads_once_and_replaces_a_damaged_cache(published, server, tmp_path):
    server.content = published.read_bytes()
    assert len(fetch_italy_unemployment().data) == 103 * 13
    fetch_italy_unemployment(download_if_missing=False)
    assert server.paths == ["/pinned"]

    (cached,) = (tmp_path / "cache").iterdir()
    cached.write_bytes(server.content[:1000])
    fetch_italy_unemployment()
    assert server.paths == ["/pinned"] * 2
    assert cached.read_bytes() == server.content


def test_mirror_and_cache_folder_can_be_chosen(published, server, tmp_path):
    server.content = published.read_bytes()
    fetch_italy_unemployment(url=server.url + "/mirror", data_home=tmp_path / "mine")
    assert server.paths == ["/mirror"]
    assert [path.name for path in tmp_path.rglob("*")] == ["mine", "unemp_it.RData"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other cache folders")
def test_default_cache_and_a_mirror_on_disk(published, monkeypatch, tmp_path):
    monkeypatch.delenv("BSTC_SKLEARN_DATA")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    fetch_italy_unemployment(url=published.resolve().as_uri())
    assert (tmp_path / "bstc_sklearn/data/unemp_it.RData").read_bytes() == published.read_bytes()


@pytest.mark.parametrize(("status", "message"), [(200, "wrong checksum"), (404, "404.*path=")])
def test_failed_download_leaves_nothing(server, tmp_path, status, message):
    server.status = status
    with pytest.raises(OSError, match=message):
        fetch_italy_unemployment()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_download_can_be_forbidden(server):
    with pytest.raises(OSError, match="download_if_missing"):
        fetch_italy_unemployment(download_if_missing=False)
    assert server.paths == []


def test_wrong_local_copy_is_refused_and_kept(tmp_path):
    file = tmp_path / "mine.RData"
    with pytest.raises(FileNotFoundError, match="mine.RData"):
        fetch_italy_unemployment(file)
    file.write_text("something else")
    with pytest.raises(OSError, match="mine.RData has the wrong checksum"):
        fetch_italy_unemployment(file)
    assert file.read_text() == "something else"


@pytest.mark.parametrize("years", [[], [1995], range(2018, 2022), "2005"])
def test_bad_years(years):
    with pytest.raises(ValueError, match="1996 to 2019"):
        fetch_italy_unemployment(years=years)


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match=r"bstc-sklearn\[italy\]"):
        fetch_italy_unemployment()
