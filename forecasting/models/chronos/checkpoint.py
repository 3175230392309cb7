"""Finding a model's files, in a folder or on the Hugging Face hub, and telling one version from another."""

import hashlib
import os
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from forecasting.errors import InputError

_MODULES = ("chronos", "torch", "transformers", "huggingface_hub")
_LIBRARIES = ("chronos-forecasting", "torch", "transformers")
# Weights in other formats are pickles, which can run code when they are loaded.
_FILES = ("*.json", "*.safetensors")
_LONGEST_CAUSE = 160


class Checkpoint(NamedTuple):
    """`revision` is the hub's commit, or a hash of a local folder's files."""

    folder: Path
    revision: str


def is_installed() -> bool:
    """Whether the extra `pretrained` is."""
    return all(find_spec(module) is not None for module in _MODULES)


def library_versions() -> dict[str, str]:
    return {library: version(library) for library in _LIBRARIES}


def find_checkpoint(model: str, revision: str | None) -> Checkpoint:
    """`model` is a local folder, or else a name on the hub."""
    if not is_installed():
        raise InputError(
            "The model chronos, which stacked holds by default, needs PyTorch and chronos-forecasting. "
            "Install cashcast with that extra: pip install '.[pretrained]'."
        )
    # The hub's client reads this when it is imported.
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    folder = Path(model).expanduser()
    if folder.is_dir():
        return _local(folder, revision)
    is_a_path = model.startswith((".", "~")) or folder.is_absolute() or model.count("/") != 1
    if is_a_path:
        raise InputError(
            f"There is no folder {model}. Give a Chronos model's folder, or a name such as amazon/chronos-2."
        )
    return _from_hub(model, revision)


def cause_of(error: Exception) -> str:
    """A library's error, short enough to stand inside a message of one line."""
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}"[:_LONGEST_CAUSE].rstrip(". ")


def _local(folder: Path, revision: str | None) -> Checkpoint:
    if revision is not None:
        raise InputError(f"{folder} is a folder, which has no revisions. Leave out revision.")
    if not _has_weights(folder):
        raise InputError(
            f"{folder} holds no model. Give the folder that has its config.json and model.safetensors."
        )
    digest = hashlib.sha256()
    for path in sorted(path for pattern in _FILES for path in folder.glob(pattern)):
        status = path.stat()
        digest.update(path.name.encode() + _file_hash(path.resolve(), status.st_size, status.st_ctime_ns))
    return Checkpoint(folder.resolve(), f"sha256:{digest.hexdigest()}")


@cache
def _file_hash(path: Path, _size: int, _changed_at: int) -> bytes:
    """The file is read again only once it has changed."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _has_weights(folder: Path) -> bool:
    return (folder / "config.json").is_file() and any(folder.glob("*.safetensors"))


@cache
def _from_hub(name: str, revision: str | None) -> Checkpoint:
    """A downloaded copy is used without asking the hub, so the weights cannot change between two nights."""
    from huggingface_hub import snapshot_download, try_to_load_from_cache

    try:
        config = try_to_load_from_cache(name, "config.json", revision=revision)
        if isinstance(config, str) and _has_weights(Path(config).parent):
            folder = Path(config).parent
        else:
            folder = Path(snapshot_download(name, revision=revision, allow_patterns=list(_FILES)))
    # The hub's client passes on the errors of its HTTP library, which have no base class in common.
    except Exception as error:
        raise InputError(
            f"Cannot download {name} ({cause_of(error)}). Check the name and the connection, or download it "
            f"elsewhere with `hf download {name} --local-dir FOLDER` and give that folder as chronos' model."
        ) from None
    # The hub's cache names each folder after its commit.
    return Checkpoint(folder, folder.name)
