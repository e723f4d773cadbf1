"""Analyses with products, powers and random slopes, after imputing their predictors."""
