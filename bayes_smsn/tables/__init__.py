"""Tables in and out: files, the choice of columns, and completed copies."""
