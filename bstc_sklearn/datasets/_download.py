"""Downloads that are checked against a checksum and kept in a cache."""

import hashlib
import http.client
import os
import tempfile
import urllib.request
from pathlib import Path

_TIMEOUT_SECONDS = 60


def cache_folder(data_home: str | os.PathLike[str] | None) -> Path:
    """Resolve the folder for downloads, without creating it."""
    chosen = data_home or os.environ.get("BSTC_SKLEARN_DATA")
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "bstc_sklearn" / "data"
    return Path(chosen or default).expanduser()


def has_checksum(path: Path, sha256: str) -> bool:
    """Tell whether ``path`` is a file with the given digest."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256


def download(url: str, destination: Path, *, sha256: str, n_bytes: int) -> None:
    """Save ``url`` as ``destination``, whole and verified or not at all."""
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            content = response.read(n_bytes + 1)  # one byte more shows a longer file to be wrong
    except (OSError, http.client.HTTPException) as error:
        raise OSError(
            f"Could not download {url}: {error}. Get the file another way and pass it as path=."
        ) from error
    digest = hashlib.sha256(content).hexdigest()
    if digest != sha256:
        raise OSError(
            f"The download from {url} has the wrong checksum (SHA-256 {digest}, expected "
            f"{sha256}), so it was not kept. Try again, or pass a good copy as path=."
        )
    destination.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=destination.parent) as scratch:
        partial = Path(scratch) / destination.name
        partial.write_bytes(content)
        partial.replace(destination)
