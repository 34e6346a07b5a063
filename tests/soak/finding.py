"""What an attack on one claim of a design comes to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    claim: str
    share: float
    """The worst that was found, over the bound. Above 1, or NaN, the claim is false."""
    how: str = ""

    @property
    def holds(self):
        return self.share <= 1
