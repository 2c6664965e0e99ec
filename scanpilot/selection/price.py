"""The price of a slot, which decides whether a weak ion gathers for the time of several."""

import numpy as np

from scanpilot.analyzers.compiled import stage, step
from scanpilot.scan import Floats, Ints

PRICE_STEPS = 12


@step
def slots_at(worth: Floats, i: int, price: float) -> int:
    """Return the number of slots that gains the most over their price, which may be none.

    `worth` has a row for each bidder: its worth for one slot, two and so on.
    """
    best_gain, best_slots = 0.0, 0
    for slots in range(1, worth.shape[1] + 1):
        gain = worth[i, slots - 1] - price * slots
        if gain > best_gain:
            best_gain, best_slots = gain, slots
    return best_slots


@stage
def slot_price(worth: Floats, feature: Ints, slots: int, least_price: float) -> float:
    """Return the price at which demand fills the cycle. Of each feature's rows, the best bids."""
    if worth.shape[1] == 1 or not len(feature):
        return 1.0
    features = 0
    for each in feature:
        features = max(features, each + 1)
    bidder = np.full(features, -1)
    for i in range(len(feature)):
        rival = bidder[feature[i]]
        if rival < 0 or worth[i, -1] > worth[rival, -1]:
            bidder[feature[i]] = i
    bidders, count = np.empty(len(feature), np.int64), 0
    for i in bidder:
        if i >= 0:
            bidders[count] = i
            count += 1
    low, high = least_price, 1.0
    for _ in range(PRICE_STEPS):
        price = np.sqrt(low * high)
        demand = 0
        for i in bidders[:count]:
            if worth[i, -1] > price:
                demand += slots_at(worth, i, price)
        if demand >= slots:
            low = price
        else:
            high = price
    return low
