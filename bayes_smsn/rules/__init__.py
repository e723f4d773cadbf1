"""Rules between columns, which every filled row must keep."""
