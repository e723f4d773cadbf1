"""From a file to cells: formats, compression, and finding the table among its surroundings."""
