"""A run's time, made steady enough to remember by."""

# Scans of two analyzers may arrive this far out of order.
MAX_STEP_BACK_S = 5.0
# A step forward is doubted if it is longer than this, and than so many times the step before it.
MAX_STEP_S, MAX_STEP_GROWTH = 30.0, 5.0


class SteadyClock:
    """Follows the survey scans' times, but believes a leap only once the next scan bears it out.

    One wild time would otherwise end every track and exclusion, or make them last for ever. Where the
    instrument's clock is really set back, this one runs on.
    """

    def __init__(self) -> None:
        self.now_s = 0.0
        self._believed_s: float | None = None
        self._doubted_s: float | None = None
        self._step_s = 0.0
        self._ahead_s = 0.0  # of the instrument's clock

    def read(self, rt_s: float) -> float:
        """Take the next survey scan's time, and return the time to remember it by."""
        doubted_s, self._doubted_s = self._doubted_s, None
        if self._believed_s is None:
            self._believed_s = rt_s
        step_s = rt_s - self._believed_s
        if not -MAX_STEP_BACK_S <= step_s <= max(MAX_STEP_S, MAX_STEP_GROWTH * self._step_s):
            if doubted_s is None or rt_s < doubted_s:
                self._doubted_s = rt_s
                self.now_s += self._step_s
                return self.now_s
            step_s = rt_s - doubted_s
            self._ahead_s = max(self._ahead_s, self.now_s - doubted_s)
        elif doubted_s is not None:
            step_s /= 2
        self._believed_s = rt_s
        self._step_s = max(step_s, 0.0)
        self.now_s = rt_s + self._ahead_s
        return self.now_s
