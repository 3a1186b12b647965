"""The `[ssies]` section."""

from dataclasses import dataclass

_CHOICES = {"flip_axes": ("both", "vertical", "horizontal"), "phase1_form": ("source", "packed", "characters")}


@dataclass(frozen=True)
class SsiesSettings:
    flip_drift_sign: bool = False
    """Export the driftmeter's velocities with the opposite sign. The tables and Phase II files keep it as stored."""
    flip_axes: str = "both"
    """Which drifts `flip_drift_sign` turns round: `both`, `vertical` or `horizontal`."""
    phase1_form: str = "source"
    """How a Phase I export holds its words: `packed`, `characters` (six bits a byte), or as its `source` files do."""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}")

    @property
    def flipped_axes(self) -> tuple[str, ...]:
        return tuple(a for a in ("vertical", "horizontal") if self.flip_drift_sign and self.flip_axes in (a, "both"))
