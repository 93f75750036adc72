"""Caps: by name or from a file, and onto a head."""
