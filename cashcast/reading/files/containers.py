"""From a path or a DataFrame to one table. The kind of file is told from its bytes, not from its name."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pandas as pd

from cashcast.reading.cells.table import Table
from cashcast.reading.files.delimited import read_delimited
from cashcast.reading.files.frames import as_pandas, read_frame, read_parquet
from cashcast.reading.files.header import EmptyTable
from cashcast.reading.files.tsf import is_tsf, read_tsf
from cashcast.reading.files.workbook import open_sheets, read_sheet
from cashcast.reading.limits import check_limit, check_unpacked
from cashcast.reading.notes import listed
from cashcast.reading.options import Options
from forecasting.errors import InputError, suggest

_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DEEPEST_PACKING = 3
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def open_table(
    source: object, options: Options, is_wanted: Callable[[Table], bool], what: str = "data"
) -> Table:
    """`is_wanted` picks among the sheets of a workbook or the files of an archive."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return read_frame(source, what)
    if not isinstance(source, str | os.PathLike):
        return read_frame(as_pandas(source, what), what)
    path = Path(source).expanduser()
    if not path.exists() or path.is_dir():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a CSV, xlsx, Parquet or .tsf file.")
    check_limit("bytes", path.stat().st_size, path.name)
    return _Opener(options, is_wanted).read(path.read_bytes(), path.name, 0)


def _unpack(stream: IO[bytes], packed_size: int, name: str) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(2**24):
        check_unpacked(data.tell() + len(chunk), packed_size, name)
        data.write(chunk)
    return data.getvalue()


class _Opener:
    def __init__(self, options: Options, is_wanted: Callable[[Table], bool]) -> None:
        self.options, self.is_wanted = options, is_wanted

    def read(self, data: bytes, name: str, depth: int) -> Table:
        if depth > _DEEPEST_PACKING:
            raise InputError(f"{name} is packed in too many layers. Unpack it first.")
        try:
            if data.startswith(b"PK\x03\x04"):
                return self._zip(data, name, depth)
            for magic, unpack in _PACKED.items():
                if data.startswith(magic):
                    return self.read(_unpack(unpack(io.BytesIO(data)), len(data), name), name, depth + 1)
        except _DAMAGE as error:
            raise InputError(
                f"{name} cannot be unpacked ({error}). Copy it again, or unpack it first."
            ) from None
        if data.startswith(_OLD_EXCEL):
            raise InputError(
                f"{name} is an old or password-protected Excel file. Save it as plain xlsx or CSV."
            )
        if data[257:263] in (b"ustar\x00", b"ustar "):
            raise InputError(f"{name} is a tar archive. Unpack it first.")
        if self.options.sheet is not None and not depth:
            raise InputError(
                f"{name} is not a workbook or an archive, so it has no sheets. Leave out --sheet."
            )
        if data.startswith(b"PAR1"):
            return read_parquet(data, name)
        return read_tsf(data, name) if is_tsf(data) else read_delimited(data, name, self.options.encoding)

    def _zip(self, data: bytes, name: str, depth: int) -> Table:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_unpacked(sum(member.file_size for member in archive.infolist()), len(data), name)
        if "[Content_Types].xml" in archive.namelist():
            sheets = open_sheets(data, name)
            if self.options.sheet is None:
                sheets = {title: sheet for title, sheet in sheets.items() if sheet.sheet_state == "visible"}
            return self._choose(
                {t: partial(read_sheet, sheet, name) for t, sheet in sheets.items()}, name, "sheet"
            )
        if "content.xml" in archive.namelist():
            raise InputError(f"{name} is an OpenDocument file. Save it as xlsx or CSV.")

        def member(path: str) -> Table:
            return self.read(
                _unpack(archive.open(path), len(data), name), PurePosixPath(path).name, depth + 1
            )

        paths = [path for path in archive.namelist() if not path.endswith("/")]
        paths = [path for path in paths if not PurePosixPath(path).name.startswith(".")]
        if len(paths) == 1:
            return member(paths[0])
        return self._choose({path: partial(member, path) for path in paths}, name, "file")

    def _choose(self, parts: dict[str, Callable[[], Table]], name: str, noun: str) -> Table:
        if (asked := self.options.sheet) is not None:
            matches = [title for title in parts if asked.casefold() == title.strip().casefold()]
            if asked not in parts and not matches:
                raise InputError(f"{name} has no {noun} '{asked}' (--sheet). {suggest(asked, parts)}")
            return parts[asked if asked in parts else matches[0]]()
        if len(parts) == 1:
            return next(iter(parts.values()))()
        wanted, unread = {}, []
        for title, read in parts.items():
            try:
                if self.is_wanted(table := read()):
                    wanted[title] = table
            except EmptyTable:
                continue
            except InputError:
                unread.append(title)
            if len(wanted) > 1:
                break
        if len(wanted) != 1:
            raise InputError(f"{name} has the {noun}s {listed(parts, 20)}. Choose one with --sheet NAME.")
        title, table = wanted.popitem()
        table.notes.facts["Chosen"] = f"{noun} '{title}', the only such table among {listed(parts)}"
        if unread:
            table.notes.warn(
                f"Only '{title}' was read from {name}; {listed(unread)} could not be read as a table."
            )
        return table
