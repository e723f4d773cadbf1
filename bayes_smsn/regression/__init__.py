"""Regressions of one table without gaps. They know nothing of imputation."""
