"""A file as rows, columns and values, before they are links or trips."""
