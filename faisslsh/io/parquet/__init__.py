"""Parquet, which pyarrow parses."""

from .file import ParquetFile, parquet_ids

__all__ = ["ParquetFile", "parquet_ids"]
