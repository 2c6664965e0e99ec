"""Priorities, which say how much each candidate is wanted. Every strategy heeds them.

Those that follow from events, such as close-out, stand with their handlers.
"""

from abc import ABC, abstractmethod

from scanpilot.selection.context import Context
from scanpilot.selection.extension import Extension


class Priority(Extension, ABC):
    @abstractmethod
    def apply(self, context: Context) -> None:
        """Mark the candidates, which have been tracked but not yet filtered or rated.

        - `context.weigh` scales their expected gains. A listed one keeps a tenth at least.
        - A `priority` above 0 puts one ahead of all lower ones, in a window of its own.
        - `is_excluded` rules one out.
        - `least_slots` lengthens one's injection time.
        - `context.fragment_by` changes how one is fragmented, and `taken_as` the reason given for it.
        - `context.request` adds a scan that needs no candidate.
        """

    def learn(self, context: Context) -> None:
        """Do what can wait until the answer has left."""
