"""Tables whose columns are of any kind: measurements, counts, grades, labels and dates."""
