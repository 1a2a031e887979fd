"""SQL expressions on the user's columns: parsed to a tree, and typed from the data."""
