"""Any supported table as a Polars frame, with ordered categories kept in order."""

import sys
from typing import Any, cast

import polars as pl

from polarmed.errors import SpecError
from polarmed.spec.plan import Plan


def to_frame(data: Any) -> pl.DataFrame | pl.LazyFrame:
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return data
    pandas, datasets = sys.modules.get("pandas"), sys.modules.get("pyarrow.dataset")
    if pandas and isinstance(data, pandas.DataFrame):
        names = [str(name) for name in data.columns]
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise SpecError(f"data has more than one column called {repeated!r}. Rename them.")
        return pl.DataFrame([_from_pandas(name, data.iloc[:, k]) for k, name in enumerate(names)])
    if datasets and isinstance(data, datasets.Dataset):
        ordered = [field.name for field in data.schema if is_ordered(field.type)]
        order = from_arrow(data.to_table(columns=ordered)).schema if ordered else {}
        return with_order(pl.scan_pyarrow_dataset(data), order)
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pl.Series):
        import pyarrow as pa

        try:
            table = pa.RecordBatchReader.from_stream(data).read_all()
        except pa.ArrowException as error:
            raise SpecError(f"data cannot be read as a table: {error}") from error
        # DuckDB's ENUM is ordered, but is exported without the flag.
        return from_arrow(table, all_ordered="duckdb" in type(data).__module__)
    raise SpecError(
        f"data is a {type(data).__name__}. Give a Polars, pandas or Arrow table; "
        "for a file use polarmed.scan(path), and for a dict pl.DataFrame(data)."
    )


def is_ordered(arrow_type: Any) -> bool:
    return bool(getattr(arrow_type, "ordered", False))


def with_order(frame: pl.LazyFrame, order: dict[str, pl.DataType]) -> pl.LazyFrame:
    """Cast the named columns to their Enum types."""
    names = frame.collect_schema().names()
    return frame.with_columns(
        pl.nth(names.index(name)).cast(pl.String).cast(dtype) for name, dtype in order.items()
    )


def from_arrow(table: Any, all_ordered: bool = False) -> pl.DataFrame:
    import pyarrow as pa

    columns = []
    for name, values in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(values.type) and (all_ordered or is_ordered(values.type)):
            merged = values.combine_chunks()
            labels = pl.Series(merged.dictionary).cast(pl.String)
            dtype = pl.Enum(labels.drop_nulls().unique(maintain_order=True))
            codes = pl.Series(merged.indices).cast(pl.Int64)
            columns.append(labels.cast(dtype).gather(codes).alias(name))
        else:
            columns.append(pl.Series(values).alias(name))
    return pl.DataFrame(columns)


def _as_series(name: str, values: Any) -> pl.Series:
    return cast(pl.Series, pl.from_pandas(values)).alias(name)


def _from_pandas(name: str, values: Any) -> pl.Series:
    """Convert one column; one that cannot be is kept as objects, and refused only if it is used."""
    if values.dtype == "category":
        categories = values.cat.categories
        if not values.cat.ordered:
            if categories.inferred_type == "string":
                return _as_series(name, values)
            if categories.dtype != object:
                values = values.cat.reorder_categories(categories.sort_values())
        labels = [str(label) for label in values.cat.categories]
        codes = pl.Series(values.cat.codes.to_numpy()).cast(pl.Int64).replace(-1, None)
        return pl.Series(name, labels, pl.Enum(labels)).gather(codes)
    try:
        return _as_series(name, values)
    except (TypeError, ValueError, NotImplementedError, pl.exceptions.PolarsError):
        return pl.Series(name, [None] * len(values), pl.Object)


def read_columns(frame: pl.DataFrame | pl.LazyFrame, plan: Plan) -> list[pl.Series]:
    """The values of the plan's variables. Plain columns of a DataFrame need no query."""
    sources = [v.source for v in plan.variables if isinstance(v.source, str)]
    if isinstance(frame, pl.DataFrame) and len(sources) == len(plan.variables):
        return [frame.get_column(source) for source in sources]
    return frame.lazy().select(plan.expressions()).collect().get_columns()
