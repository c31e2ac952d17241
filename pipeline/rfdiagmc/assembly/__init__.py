"""From stored amplitudes to labelled results with error bars.

Inside this package an estimate is an array whose first axis holds the value from all seeds and
then the jackknife values. Its last two axes are a matrix, of size one for a single band.
"""
