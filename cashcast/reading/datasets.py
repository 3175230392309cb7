"""Public data that is downloaded once and kept in a cache."""

import hashlib
import http.client
import io
import os
import tempfile
import urllib.request
import zipfile
import zlib
from importlib.metadata import version
from pathlib import Path

from forecasting.errors import InputError

NN5_URL = "https://zenodo.org/records/4656110/files/nn5_daily_dataset_with_missing_values.zip"
NN5_COUNTRY = "GB-ENG"
NN5_CREDIT = "NN5 competition (S. Crone), Monash archive, CC BY 4.0, doi:10.5281/zenodo.4656110"
# Of the series and not of the archive, so that a mirror may pack them differently.
NN5_DIGEST = "deaa3e34deb795e01c904a2678318fa644d81b1db70e45d9cd07ed23221746ad"
_LARGEST_BYTES = 2**25
_TIMEOUT_SECONDS = 30


def cache_folder() -> Path:
    if folder := os.environ.get("CASHCAST_CACHE"):
        return Path(folder).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cashcast"


def fetch_nn5() -> Path:
    """The path of the checked .tsf file. CASHCAST_NN5_URL names a mirror, and CASHCAST_CACHE the cache."""
    path = cache_folder() / "nn5.tsf"
    if path.is_file() and series_digest(path.read_bytes()) == NN5_DIGEST:
        return path
    content = _download_nn5()
    path.parent.mkdir(parents=True, exist_ok=True)
    # The file appears whole or not at all.
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / path.name
        draft.write_bytes(content)
        draft.replace(path)
    return path


def _download_nn5() -> bytes:
    url = os.environ.get("CASHCAST_NN5_URL") or NN5_URL
    remedy = (
        f"Download {NN5_URL} another way and give that file as the data, or use the built-in 'synthetic'."
    )
    try:
        # Zenodo is reported to refuse urllib's own name.
        request = urllib.request.Request(url, headers={"User-Agent": f"cashcast/{version('cashcast')}"})
        with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
            content = _unpack(response.read(_LARGEST_BYTES))
    except (OSError, ValueError, http.client.HTTPException) as error:
        reason = getattr(error, "reason", error)
        raise InputError(f"Cannot download NN5 from {url} ({reason}). Check the network. {remedy}") from None
    if series_digest(content) != NN5_DIGEST:
        raise InputError(
            f"The download from {url} is damaged or is not the NN5 data, and was not kept. {remedy}"
        )
    return content


def series_digest(tsf: bytes) -> str:
    """A SHA-256 of the ids, days and values to six decimals; empty if they cannot be read."""
    from cashcast.reading.files.tsf import is_tsf, read_tsf

    if not is_tsf(tsf):
        return ""
    try:
        atms, dates, values = read_tsf(tsf, "nn5.tsf").columns
    except InputError:
        return ""
    spelt = {
        atms: atms.text.to_pylist(),
        dates: dates.text.to_pylist(),
        values: ["?" if value is None else f"{value:.6f}" for value in values.values.to_pylist()],
    }
    digest = hashlib.sha256()
    for column, texts in spelt.items():
        digest.update(",".join(texts[code] for code in column.codes).encode())
    return digest.hexdigest()


def _unpack(download: bytes) -> bytes:
    """The first .tsf file of a zip archive that is not hidden, or else the download as it is."""
    try:
        with zipfile.ZipFile(io.BytesIO(download)) as archive:
            for name in archive.namelist():
                is_hidden = name.startswith(".") or "/." in name
                if name.endswith(".tsf") and not is_hidden:
                    return archive.open(name).read(_LARGEST_BYTES)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        pass
    return download
