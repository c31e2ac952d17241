"""From a few terms of a series to a function, and to its distance from the exact one.

`problem.Problem` holds the terms of one `subjects.Subject` at one U. A resummer turns them into
a `resummed.Resummed` function; `choice.resummer_for` picks it. Every constant that was tuned
stands in `calibration`.
"""
