"""Tables that come with types: DataFrames and Parquet files."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cashcast.reading.cells.table import PADDING, Column, Table, cell_text
from cashcast.reading.files.header import tidy
from cashcast.reading.limits import check_limit
from forecasting.errors import InputError


def read_frame(frame: pd.DataFrame | pd.Series, name: str) -> Table:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(frame.name or "value")
    check_limit("rows", len(frame), name)
    parts = [*_index_columns(frame), *_with_one_level(frame, name).items()]
    columns = [_column(cell_text(title).strip(PADDING), cells) for title, cells in parts]
    return tidy(Table(name, columns, lines=np.arange(1, len(frame) + 1)))


def _index_columns(frame: pd.DataFrame) -> list[tuple[object, pd.Series]]:
    """The levels of the index, with their names, unless they only number the rows or repeat a column."""
    found = []
    for level, title in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        numbers_rows = title is None and frame.index.nlevels == 1 and pd.api.types.is_integer_dtype(index)
        repeats_column = title is not None and title in frame.columns
        if not numbers_rows and not repeats_column:
            found.append((title, index.to_series()))
    return found


def _with_one_level(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Of several levels of column names, as a pivot leaves them, keeps the one that varies."""
    names = frame.columns
    if names.nlevels == 1:
        return frame
    varying = [level for level in range(names.nlevels) if names.get_level_values(level).nunique() > 1]
    if len(varying) > 1:
        raise InputError(f"{name} has several levels of column names. Select the withdrawals first.")
    kept = varying[0] if varying else -1
    return frame.set_axis(names.get_level_values(kept), axis=1)


def as_pandas(source: Any, what: str) -> pd.DataFrame:
    """From a polars frame, lazy or not, an Arrow table, or whatever else narwhals knows."""
    import narwhals

    frame = narwhals.from_native(source, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        raise InputError(
            f"The {what} is a {type(source).__name__}. Give a file's path, or a table of pandas, polars or "
            "Arrow."
        )
    return _from_arrow(frame.to_arrow())


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    def exact_type(kind: pa.DataType) -> pd.ArrowDtype | None:
        # Long ids with a gap among them would be rounded as floats.
        if kind in (pa.int64(), pa.uint64()) or pa.types.is_decimal(kind):
            return pd.ArrowDtype(kind)
        return None

    return table.to_pandas(date_as_object=False, types_mapper=exact_type)


def _column(name: str, cells: pd.Series) -> Column:
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.start_time
    try:
        # Arrow would move times of mixed zones into one, and so to another day.
        if cells.dtype != object or pd.api.types.infer_dtype(cells) == "string":
            return Column.of(name, pa.array(cells, from_pandas=True))
    except (pa.ArrowException, TypeError):
        pass
    return Column.of_objects(name, cells.to_numpy(dtype=object))


def read_parquet(data: bytes, name: str) -> Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_limit("rows", file.metadata.num_rows, name)
        groups = (file.metadata.row_group(number) for number in range(file.num_row_groups))
        check_limit("bytes", sum(group.total_byte_size for group in groups), name)
        text = [field.name for field in file.schema_arrow if field.type in (pa.string(), pa.large_string())]
        frame = _from_arrow(parquet.read_table(pa.BufferReader(data), read_dictionary=text))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} cannot be read as Parquet ({error}). Export it again.") from None
    table = read_frame(frame, name)
    table.notes.facts["Format"] = "Parquet"
    return table
