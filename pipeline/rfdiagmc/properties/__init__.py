"""Physical quantities of a series: order by order, or resummed and with their uncertainty.

A resummed one is a function of a resummer and a selection of one U.
"""
