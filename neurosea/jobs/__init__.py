"""The everyday jobs, each one typed function that works on any head."""
