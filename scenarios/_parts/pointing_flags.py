"""The flags of pointing errors, for scenarios that know their users' directions."""

from dataclasses import dataclass

from .impairment_flags import GAUSSIAN_METHODS, ImpairmentFlags

# Beyond this, a rotation by a Gaussian angle no longer describes a pointing error.
_MAX_STD_DEG = 90


@dataclass(frozen=True, kw_only=True)
class PointingFlags(ImpairmentFlags):
    """Pointing errors: an antenna that tilts, and users whose directions are known roughly."""

    attitude_std_deg: float = 0.0
    """Standard deviation of the antenna's rotation about each of three axes. All users share it."""
    angle_std_deg: float = 0.0
    """The same for the rotation of each user's own direction."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(attitude_std_deg=0, angle_std_deg=0)
        self.require_at_most(attitude_std_deg=_MAX_STD_DEG, angle_std_deg=_MAX_STD_DEG)

    @property
    def has_pointing_errors(self) -> bool:
        """``impairments`` leaves them out, since they depend on where the users are."""
        return self.attitude_std_deg > 0 or self.angle_std_deg > 0

    @property
    def gaussian_only(self) -> tuple[str, ...]:
        return GAUSSIAN_METHODS if self.has_pointing_errors else super().gaussian_only

    @property
    def impairments_in_words(self) -> str:
        parts = [super().impairments_in_words]
        if self.attitude_std_deg:
            parts.append(f"{self.attitude_std_deg:g} degrees of attitude error")
        if self.angle_std_deg:
            parts.append(f"{self.angle_std_deg:g} degrees of error in each user's direction")
        return ", ".join(parts)
