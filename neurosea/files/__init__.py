"""Reading what users bring, and writing what a run leaves."""
