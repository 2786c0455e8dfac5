"""The options that settle what a file leaves open."""

import io
import re
import shlex
from dataclasses import dataclass

FORMATS = (
    *("npy", "npz", "fvecs", "bvecs", "ivecs", "fbin", "u8bin", "i8bin", "ibin", "idx"),
    *("hdf5", "parquet", "arrow", "csv", "jsonl", "words"),
)
NO_IDS = "none"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def option(keyword: str, value: object = ...) -> str:
    """Spells an option for a message, as both the flag and the keyword."""
    flag = keyword.replace("_", "-")
    if value is ...:
        return f"--{flag} ({keyword}=...)"
    if isinstance(value, bool):
        return f"--{'' if value else 'no-'}{flag} ({keyword}={value})"
    text = re.sub("[\ud800-\udfff]", "?", str(value))
    return f"--{flag} {shlex.quote(text)} ({keyword}={value!r})"


WITHOUT_IDS = option("id_column", NO_IDS)
IF_OTHER_FORMAT = f"if it is of another format, set {option('format')}"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """`read_vectors` describes the fields. None means: work it out from the file."""

    format: str | None = None
    column: str | int | None = None
    id_column: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    fields: tuple[str, ...] | None = None  # columns that no guess may take as vectors or ids

    def __post_init__(self) -> None:
        for keyword in ("format", "encoding", "delimiter", "decimal"):
            self._require_type(keyword, (str,), "text")
        for keyword in ("column", "id_column"):
            self._require_type(keyword, (str, int), "a name or a position")
        self._require_type("header", (bool,), "True or False")
        self._require_type("skip_rows", (int,), "an integer")

        if self.format is not None and self.format not in FORMATS:
            raise self._wrong("format", f"one of {', '.join(FORMATS)}")
        if self.decimal not in (None, ".", ","):
            raise self._wrong("decimal", "'.' or ','")
        if self.skip_rows is not None and self.skip_rows < 0:
            raise self._wrong("skip_rows", "0 or more")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0.+-':
                raise self._wrong("delimiter", "'tab', 'space' or one character such as ';'")
            object.__setattr__(self, "delimiter", delimiter)
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except (LookupError, ValueError):
                raise self._wrong("encoding", "a text encoding such as 'cp1252'") from None

    def _require_type(self, keyword: str, types: tuple[type, ...], needed: str) -> None:
        value = getattr(self, keyword)
        stray_bool = isinstance(value, bool) and bool not in types
        if value is not None and (stray_bool or not isinstance(value, types)):
            raise TypeError(f"{keyword} must be {needed}, got {value!r}")

    def _wrong(self, keyword: str, needed: str) -> ValueError:
        return ValueError(f"{option(keyword)} must be {needed}, got {getattr(self, keyword)!r}")
