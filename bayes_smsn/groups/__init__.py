"""Finding a table's groups, its time and its traits."""
