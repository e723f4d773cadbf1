"""Results as netCDF files, with no pickle. docs/files.md describes the formats."""
