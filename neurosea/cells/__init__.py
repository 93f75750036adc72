"""Cells and populations in a head: their stimulus, their firing and their polarisation."""
