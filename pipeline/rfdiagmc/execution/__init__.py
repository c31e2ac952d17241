"""Fills stores: runs, pilots, merging and checking."""
