"""Carrying out descriptions: head, then montage, then neurons."""
