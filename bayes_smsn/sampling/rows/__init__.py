"""The compiled updates of the rows' own variables: Z, T and the hidden cells."""
