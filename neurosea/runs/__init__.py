"""A run: its workers, its folder and its results."""
