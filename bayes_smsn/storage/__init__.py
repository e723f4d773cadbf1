"""Results as netCDF files, with no pickle. docs/format.md describes the formats."""
