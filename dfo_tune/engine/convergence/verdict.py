"""What a test of stationarity can find."""

from enum import IntEnum

SURE = 1e-7  # A gain of this share of the loss refutes a claim.


class Verdict(IntEnum):
    STATIONARY = 0
    FLAT = 1
    STALLED = 2  # The model promises a gain that its steps do not bring.
    NOT_SMOOTH = 3
    IMPROVED = 4
