"""A study in words and tables: on the terminal, and as one HTML page."""
