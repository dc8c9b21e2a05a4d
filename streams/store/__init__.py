"""The store: a folder of Parquet files, local or on S3, that DuckDB reads as views."""
