"""The imputer on real tables of mixed columns, beside mice and miceforest."""
