"""A DataFrame as a table of typed columns, and values for its gaps as a DataFrame again."""
