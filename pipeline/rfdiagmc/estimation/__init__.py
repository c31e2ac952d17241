"""From the series to an answer with an uncertainty; docs/estimate.md explains the steps.

The constants here were chosen on the tuning half of tests/battery.py.
"""
