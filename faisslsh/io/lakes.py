"""Tables whose log says which files are live. The other files hold deleted or repeated rows."""

import importlib
import json
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from .base import FileError, fault, quoted

_DELTA, _SPARK = "Delta Lake", "Spark streaming"
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_EXPORTS = {
    _DELTA: "DeltaTable(folder).to_pandas(engine='datafusion').to_parquet('live.parquet')",
    _SPARK: "spark.read.load(folder).write.parquet('live')",
    "Iceberg": "table.scan().to_pandas().to_parquet('live.parquet') in PyIceberg",
    "Hudi": "spark.read.format('hudi').load(folder).write.parquet('live')",
}
# With any other, such as deletion vectors, a live file can hold dead rows or renamed columns.
_HARMLESS_DELTA_FEATURES = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}


def _lake_at(folder: Path) -> str | None:
    if (folder / "_delta_log").is_dir():
        return _DELTA
    if (folder / "_spark_metadata").is_dir():
        return _SPARK
    if (folder / ".hoodie").is_dir() or any(folder.glob(".hoodie_partition_metadata*")):
        return "Hudi"
    return "Iceberg" if any(folder.glob("metadata/*.metadata.json*")) else None


def lake_around(folder: Path) -> tuple[str, Path] | None:
    """The kind and the resolved folder of the table that this is, or is a part of."""
    folder = folder.resolve()
    while not (lake := _lake_at(folder)):
        if "=" not in folder.name and folder.name != "data":
            return None
        folder = folder.parent
    return lake, folder


def live_files(lake: str, table: Path, format: str | None) -> dict[Path, str | None] | None:
    """With the format of each, if the log tells it. None if it lists no files of `format`."""
    if lake == _SPARK:
        return dict.fromkeys(_committed_files(table))
    if format not in (None, "parquet"):
        return None
    if lake != _DELTA:
        raise _refusal(lake, table, f"it is a table of {lake}, whose files can hold deleted rows")
    return dict.fromkeys(_delta_files(table), "parquet")


def _refusal(lake: str, table: Path, cause: str, more: str = "") -> FileError:
    return fault(table, f"{cause}; export its live rows, as with {_EXPORTS[lake]}{more}")


def _located(lake: str, table: Path, name: str, spellings: list[Path]) -> Path:
    for file in spellings:
        if file.is_file() and table in file.parents and ".." not in file.parts:
            return file
    cause = f"its log names {quoted(name.rpartition(f'/{table.name}/')[2])}"
    raise _refusal(lake, table, f"{cause}, which is not in this folder")


def _committed_files(table: Path) -> list[Path]:
    """Each batch has a list of files. One named 9.compact sums up all the batches to 9."""
    logs, names = table.glob("_spark_metadata/[0-9]*"), []
    try:
        for log in sorted(logs, key=lambda log: -int(log.stem)):
            names += [json.loads(line)["path"] for line in log.read_bytes().splitlines()[1:]]
            if log.suffix == ".compact":
                break
    except (ValueError, KeyError, TypeError) as error:
        raise _refusal(_SPARK, table, f"its log cannot be read ({quoted(str(error))})") from error
    files = []
    for name in map(str, names):  # absolute addresses, though the folder may have been moved
        parts = unquote(name).split("/")
        ends = [table.joinpath(*parts[at:]) for at in range(len(parts))]
        files.append(_located(_SPARK, table, name, ends[::-1]))
    return files


def _delta_files(table: Path) -> dict[Path, dict[str, Any]]:
    """Each live file, with the values of its partition."""
    try:
        deltalake, arrow = map(importlib.import_module, ("deltalake", "pyarrow"))
    except ImportError:
        cause = "it is a table of Delta Lake, whose files can hold deleted rows"
        more = ", or to read it as it is: pip install deltalake pyarrow"
        raise _refusal(_DELTA, table, cause, more) from None
    try:
        log = deltalake.DeltaTable(str(table))
        features = set(log.protocol().reader_features or ()) - _HARMLESS_DELTA_FEATURES
        if log.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
            features.add("columnMapping")
        actions = arrow.table(log.get_add_actions())
        adds = actions.select([n for n in actions.column_names if n in ("path", "partition")])
    except Exception as error:  # deltalake has no one base class for its errors
        raise _refusal(_DELTA, table, f"its log cannot be read ({quoted(str(error))})") from error
    if features:
        cause = f"this Delta Lake table uses {min(features)}, so its files alone may mislead"
        raise _refusal(_DELTA, table, cause)
    files = {}
    for add in adds.to_pylist():
        spellings = [table / unquote(add["path"]), table / add["path"]]  # by deltalake's version
        files[_located(_DELTA, table, add["path"], spellings)] = add.get("partition") or {}
    return files


@lru_cache(maxsize=4)
def _delta_partitions(table: Path, log_changed_at: int) -> dict[Path, dict[str, Any]]:
    with suppress(FileError):  # a file that is named alone needs no log
        return _delta_files(table)
    return {}


def logged_partitions(path: Path) -> dict[str, Any]:
    """The values that a Delta Lake log gives a file's rows, each in its column's own type."""
    file = path.parent.resolve() / path.name
    for table in file.parents:
        if (log := table / "_delta_log").is_dir():
            return _delta_partitions(table, log.stat().st_mtime_ns).get(file, {})
    return {}


def partitions_of(path: Path) -> dict[str, Any]:
    """The columns that a log keeps, or else the names of folders do, as in lang=en/part-0."""
    found: dict[str, Any] = {}
    for folder in path.parents:
        name, equals, value = folder.name.partition("=")
        if not (name and equals):
            break
        found.setdefault(unquote(name), None if value == _NULL_PARTITION else unquote(value))
    return found | logged_partitions(path)
