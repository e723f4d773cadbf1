"""A file as a DataFrame and back: formats, layout, numbers as people type them, and writing."""
