"""Other names of three portfolios, which programs and checkpoints may use.

Each is a subclass, so that a result or a checkpoint gives the name that was asked for.
"""

from dataclasses import replace

from dfo_tune.methods.portfolios.global_portfolio import GlobalPortfolio
from dfo_tune.methods.portfolios.local_portfolio import LocalPortfolio
from dfo_tune.methods.portfolios.successive_fidelities import SuccessiveFidelities


class Relay(LocalPortfolio):
    """An alias of `LocalPortfolio`."""

    info = replace(LocalPortfolio.info, name="relay")


class Expedition(GlobalPortfolio):
    """An alias of `GlobalPortfolio`."""

    info = replace(GlobalPortfolio.info, name="expedition")


class Ascent(SuccessiveFidelities):
    """An alias of `SuccessiveFidelities`."""

    info = replace(SuccessiveFidelities.info, name="ascent")


ALIASES = Relay, Expedition, Ascent
