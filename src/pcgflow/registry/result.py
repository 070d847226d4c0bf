"""What the gate or a person decided. It stands apart from the code that decides, so that it loads without MLflow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Decision:
    """What became of a registered version, and why."""

    task: str
    version: int
    outcome: str
    """promoted, forced, refused, awaiting approval, restored, rolled back, chosen or replaced by hand, or unchanged."""
    reasons: list[str]
    """One sentence, and from the gate also the metrics and each check."""
    model: str
    """The version's name and what it holds, such as `pcgflow-murmur/3 (pcgnet)`."""

    def __str__(self) -> str:
        return "\n  ".join([f"{self.model}: {self.outcome}", *self.reasons])
