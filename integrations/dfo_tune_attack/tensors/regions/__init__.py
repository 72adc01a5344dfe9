"""The allowed changes around a batch of inputs, and the points that they lead to.

Methods work on *changes*: flat single-precision rows, which come as (input, candidate, feature)
with the inputs' `rows`.
"""
