"""The block by which imputations agree with an analysis. model/terms.py states the law."""
