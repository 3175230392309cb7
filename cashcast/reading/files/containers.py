"""From a path or a DataFrame to one table. The kind of file is told from its bytes, not from its name."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pandas as pd

from cashcast.reading.cells.table import Table
from cashcast.reading.files.delimited import read_delimited
from cashcast.reading.files.folders import read_files
from cashcast.reading.files.frames import as_pandas, read_frame, read_parquet
from cashcast.reading.files.header import EmptyTable
from cashcast.reading.files.tsf import is_tsf, read_tsf
from cashcast.reading.files.workbook import other_sheets, xlsx_sheets
from cashcast.reading.limits import check_limit, check_unpacked
from cashcast.reading.notes import listed
from cashcast.reading.options import Options
from forecasting.errors import InputError, suggest

_PACKED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DEEPEST_PACKING = 3
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def open_table(
    source: object, options: Options, is_wanted: Callable[[Table], bool], what: str = "data"
) -> Table:
    """`is_wanted` picks among the sheets of a workbook, or the files of an archive or a folder."""

    def read(path: Path) -> Table:
        check_limit("bytes", path.stat().st_size, path.name)
        return _Opener(options, is_wanted).read(path.read_bytes(), path.name, 0)

    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        table = read(path) if path.exists() and not path.is_dir() else read_files(path, read, is_wanted)
    else:
        table = read_frame(
            source if isinstance(source, pd.DataFrame | pd.Series) else as_pandas(source, what), what
        )
    return replace(table, zone=options.timezone)


def _unpack(stream: IO[bytes], packed_size: int, name: str) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(2**24):
        check_unpacked(data.tell() + len(chunk), packed_size, name)
        data.write(chunk)
    return data.getvalue()


class _Opener:
    def __init__(self, options: Options, is_wanted: Callable[[Table], bool]) -> None:
        self.options = options
        self.is_wanted = is_wanted

    def read(self, data: bytes, name: str, depth: int) -> Table:
        if depth > _DEEPEST_PACKING:
            raise InputError(f"{name} is packed in too many layers. Unpack it first.")
        try:
            if data.startswith(b"PK\x03\x04"):
                return self._zip(data, name, depth)
            for magic, unpack in _PACKED.items():
                if re.match(magic, data):
                    return self.read(_unpack(unpack(io.BytesIO(data)), len(data), name), name, depth + 1)
        except _DAMAGE as error:
            raise InputError(
                f"{name} cannot be unpacked ({error}). Copy it again, or unpack it first."
            ) from None
        if data.startswith(_OLD_EXCEL):
            return self._choose(other_sheets(data, name, self.options.sheet is not None), name, "sheet")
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
        names = set(archive.namelist())
        if names & {"[Content_Types].xml", "content.xml"}:
            sheets = other_sheets if names & {"content.xml", "xl/workbook.bin"} else xlsx_sheets
            return self._choose(sheets(data, name, self.options.sheet is not None), name, "sheet")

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
        wanted = {}
        unread = []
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
            remedy = ", or unpack it and give the folder" * (noun == "file")
            raise InputError(
                f"{name} has the {noun}s {listed(parts, 20)}. Choose one with --sheet NAME{remedy}."
            )
        title, table = wanted.popitem()
        table.notes.facts["Chosen"] = f"{noun} '{title}', the only such table among {listed(parts)}"
        if unread:
            table.notes.warn(
                f"Only '{title}' was read from {name}; {listed(unread)} could not be read as a table."
            )
        return table
