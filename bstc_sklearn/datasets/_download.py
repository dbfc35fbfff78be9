"""Downloads that are checked against a checksum and kept in a cache."""

import http.client
import os
import urllib.request
from pathlib import Path

import platformdirs
import pooch


def cache_folder(data_home: str | os.PathLike[str] | None) -> Path:
    """Resolve the folder for downloads, without creating it."""
    default = platformdirs.user_cache_path("bstc_sklearn", appauthor=False) / "data"
    return Path(data_home or os.environ.get("BSTC_SKLEARN_DATA") or default).expanduser()


def has_checksum(path: Path, sha256: str) -> bool:
    """Tell whether ``path`` is a file with the given digest."""
    return path.is_file() and pooch.file_hash(str(path)) == sha256


def download(url: str, destination: Path, *, sha256: str, n_bytes: int) -> None:
    """Save ``url`` as ``destination``, whole and verified or not at all."""
    request = urllib.request.Request(url)

    def fetch(url: str, file: str, _: object) -> None:
        # pooch's own downloaders read without bound, and refuse a mirror at file://.
        with urllib.request.urlopen(request, timeout=60) as response:
            Path(file).write_bytes(response.read(n_bytes + 1))

    remedy = "Try again, or get the file another way and pass it as path=."
    try:
        pooch.retrieve(url, sha256, destination.name, destination.parent, downloader=fetch)
    except (OSError, http.client.HTTPException) as error:
        raise OSError(f"Could not download {url}: {error}. {remedy}") from error
    except ValueError as error:
        raise OSError(f"The download from {url} has the wrong checksum. {remedy}") from error
