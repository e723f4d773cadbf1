"""Exact relations between columns, which imputations must keep."""
