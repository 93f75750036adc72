"""The front door of neurosea."""
