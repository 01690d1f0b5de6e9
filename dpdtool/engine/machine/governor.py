"""Finds the number of threads that is fastest now, by trial. No result depends on that number."""

_TRIAL_SECONDS = 0.04  # several of the system's time slices
_SHORTEST_WAIT, _LONGEST_WAIT = 0.1, 5.0
_WAIT_PER_LOSS = 40  # keeps the cost of trials under 3%
_WORTH_A_CORE = 1.1
_SLOWDOWN = 1.4


class Governor:
    """Alternates between a spell at the present number and a short trial of half or twice as many."""

    def __init__(self, most: int) -> None:
        self.most = self.present = most
        self._trial: int | None = None
        self._upwards = False
        self._wait = self._left = _TRIAL_SECONDS
        self._pace = self._chosen_pace = 0.0  # seconds for a step at the present number, now and when chosen
        self._steps, self._seconds = 0, 0.0

    def next_block(self, steps: int) -> tuple[int, int]:
        """How many threads should take how many of the next steps."""
        if self.most == 1:
            return 1, steps
        pace = self._seconds / self._steps if self._steps else self._pace
        # A trial starts with few steps, in case that they are very slow.
        seconds = _TRIAL_SECONDS / (4 if self._trial else 1)
        return self._trial or self.present, min(steps, 1 + int(seconds / pace) if pace else 1)

    def note(self, steps: int, seconds: float) -> None:
        self._steps, self._seconds = self._steps + steps, self._seconds + seconds
        if self.most == 1 or self._seconds < _TRIAL_SECONDS:
            return
        pace, spent = self._seconds / self._steps, self._seconds
        self._steps, self._seconds = 0, 0.0
        if self._trial:
            self._judge(self._trial, pace, spent)
            return
        self._pace, self._left = (pace + (self._pace or pace)) / 2, self._left - spent
        disturbed = self.present > 1 and self._pace > _SLOWDOWN * self._chosen_pace
        if self._left <= 0 or disturbed:
            self._upwards = not disturbed and (
                self.present == 1 or (self.present < self.most and not self._upwards)
            )
            self._trial = min(2 * self.present, self.most) if self._upwards else (self.present + 1) // 2

    def _judge(self, trial: int, pace: float, spent: float) -> None:
        gain = self._pace / pace
        if gain > (_WORTH_A_CORE if trial > self.present else 1 / _WORTH_A_CORE):
            self.present, self._pace, self._wait = trial, pace, _SHORTEST_WAIT
            self._upwards = not self._upwards  # so that the next trial goes on in the same direction
        else:
            self._wait = max(min(2 * self._wait, _LONGEST_WAIT), _WAIT_PER_LOSS * spent * (1 - gain))
        self._trial, self._left, self._chosen_pace = None, self._wait, self._pace
