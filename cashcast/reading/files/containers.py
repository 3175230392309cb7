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
from cashcast.reading.files.workbook import Sheets, other_sheets, xlsx_sheets
from cashcast.reading.limits import check_limit, check_unpacked
from cashcast.reading.notes import listed
from cashcast.reading.options import Options
from forecasting.errors import InputError, suggest

# For the pattern of a packed file's first bytes, the function that opens it.
_PACKED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_PARQUET = b"PAR1"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DEEPEST_PACKING = 3
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def open_table(
    source: object, options: Options, is_wanted: Callable[[Table], bool], what: str = "data"
) -> Table:
    """The table in a file, a folder, a pattern of files or a DataFrame.

    Args:
        is_wanted: picks among the sheets of a workbook, or the files of an archive or a folder.
        what: what messages call a source that has no name.
    """
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        opener = _Opener(options, is_wanted)
        if path.exists() and not path.is_dir():
            table = opener.read_file(path)
        else:
            table = read_files(path, opener.read_file, is_wanted)
    elif isinstance(source, pd.DataFrame | pd.Series):
        table = read_frame(source, what)
    else:
        table = read_frame(as_pandas(source, what), what)
    return replace(table, zone=options.timezone)


def _unpack(stream: IO[bytes], packed_size: int, name: str) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(2**24):
        check_unpacked(data.tell() + len(chunk), packed_size, name)
        data.write(chunk)
    return data.getvalue()


def _is_tar(data: bytes) -> bool:
    return data[257:263] in (b"ustar\x00", b"ustar ")


class _Opener:
    """Unpacks a file layer by layer, until it comes to a table."""

    def __init__(self, options: Options, is_wanted: Callable[[Table], bool]) -> None:
        self.options = options
        self.is_wanted = is_wanted

    def read_file(self, path: Path) -> Table:
        check_limit("bytes", path.stat().st_size, path.name)
        return self._read(path.read_bytes(), path.name, depth=0)

    def _read(self, data: bytes, name: str, depth: int) -> Table:
        """`depth` is the number of layers that have been unpacked."""
        if depth > _DEEPEST_PACKING:
            raise InputError(f"{name} is packed in too many layers. Unpack it first.")
        try:
            if data.startswith(_ZIP):
                return self._read_zip(data, name, depth)
            for signature, open_packed in _PACKED.items():
                if re.match(signature, data):
                    unpacked = _unpack(open_packed(io.BytesIO(data)), len(data), name)
                    return self._read(unpacked, name, depth + 1)
        except _DAMAGE as error:
            raise InputError(
                f"{name} cannot be unpacked ({error}). Copy it again, or unpack it first."
            ) from None

        if data.startswith(_OLD_EXCEL):
            return self._read_workbook(other_sheets, data, name)
        if _is_tar(data):
            raise InputError(f"{name} is a tar archive. Unpack it first.")
        if self.options.sheet is not None and depth == 0:
            raise InputError(
                f"{name} is not a workbook or an archive, so it has no sheets. Leave out --sheet."
            )
        if data.startswith(_PARQUET):
            return read_parquet(data, name)
        if is_tsf(data):
            return read_tsf(data, name)
        return read_delimited(data, name, self.options.encoding)

    def _read_zip(self, data: bytes, name: str, depth: int) -> Table:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_unpacked(sum(member.file_size for member in archive.infolist()), len(data), name)
        members = archive.namelist()
        # Workbooks are zip archives too: ods and xlsb, and then xlsx.
        if "content.xml" in members:
            return self._read_workbook(other_sheets, data, name)
        if "[Content_Types].xml" in members:
            sheets_of = other_sheets if "xl/workbook.bin" in members else xlsx_sheets
            return self._read_workbook(sheets_of, data, name)

        def read_member(path: str) -> Table:
            unpacked = _unpack(archive.open(path), len(data), name)
            return self._read(unpacked, PurePosixPath(path).name, depth + 1)

        files = [path for path in members if not path.endswith("/")]
        visible = [path for path in files if not PurePosixPath(path).name.startswith(".")]
        if len(visible) == 1:
            return read_member(visible[0])
        return self._choose({path: partial(read_member, path) for path in visible}, name, "file")

    def _read_workbook(self, sheets_of: Callable[..., Sheets], data: bytes, name: str) -> Table:
        sheets = sheets_of(data, name, hidden_too=self.options.sheet is not None)
        return self._choose(sheets, name, "sheet")

    def _choose(self, parts: Sheets, name: str, noun: str) -> Table:
        """Reads one of a workbook's sheets or an archive's files. `noun` says which they are."""
        asked = self.options.sheet
        if asked is None and len(parts) == 1:
            (read,) = parts.values()
            return read()
        if asked is None:
            return self._only_wanted(parts, name, noun)
        if asked in parts:
            return parts[asked]()
        for title, read in parts.items():
            if title.strip().casefold() == asked.casefold():
                return read()
        raise InputError(f"{name} has no {noun} '{asked}' (--sheet). {suggest(asked, parts)}")

    def _only_wanted(self, parts: Sheets, name: str, noun: str) -> Table:
        wanted = {}
        unread = []
        for title, read in parts.items():
            try:
                table = read()
                if self.is_wanted(table):
                    wanted[title] = table
            except EmptyTable:
                continue
            except InputError:
                unread.append(title)
            if len(wanted) > 1:
                break
        if len(wanted) != 1:
            remedy = ", or unpack it and give the folder" if noun == "file" else ""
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
