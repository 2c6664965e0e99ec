"""Strategies, which turn candidates into scored isolation windows.

A built-in one is a module with a `make_strategy`, named in `STRATEGIES` of method/selection.py.
"""

from abc import ABC, abstractmethod
from importlib import import_module

from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup


class Strategy(ABC):
    """It keeps nothing from scan to scan: its memory is the channel's attempts and traces."""

    one_charge_per_mass = True
    heeds_charge_check = False  # whether a disputed charge lowers a score
    is_slower_for_more_slots = False  # so that the first requests are worth sending ahead

    @abstractmethod
    def rate(self, context: Context) -> None:
        """Fill in the strategy's columns of the table, for every candidate.

        A score is to be in proportion to `wanted`. The pipeline sees to `priority` and to the filters.
        """


def strategy_of(setup: Setup) -> Strategy:
    settings = setup.method.selection
    module = import_module(f"{__name__}.{'plugin' if settings.has_plugin else settings.strategy}")
    strategy: Strategy = module.make_strategy(setup)
    return strategy
