"""The model's parameters, in blocks. block.py says what one owns, and choice.py which are used."""
