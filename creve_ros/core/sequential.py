"""The one sequential test: for tracks, for a standstill and for self-calibration."""

from typing import Final, final

SIGNIFICANT: Final = 7.0  # nats: odds of 1,100 to 1


@final
class SequentialTest:
    """A running log-likelihood ratio, held between two limits so that no verdict is beyond revision.

        score = min(max(score + the log-likelihood ratio of the new data, floor), ceiling)

    With a floor of 0 this is the CUSUM statistic (Page, 1954).
    """

    def __init__(self, floor: float, ceiling: float) -> None:
        self.floor = floor
        self.ceiling = ceiling
        self.score = 0.0  # nats

    def add(self, log_likelihood_ratio: float) -> None:
        self.score = min(max(self.score + log_likelihood_ratio, self.floor), self.ceiling)

    def fade(self, kept_share: float) -> None:
        """Let old evidence count for less."""
        self.score *= kept_share

    @property
    def is_significant(self) -> bool:
        return self.score >= SIGNIFICANT
