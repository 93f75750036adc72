"""Montages: electrodes and their currents, in files and on heads."""
