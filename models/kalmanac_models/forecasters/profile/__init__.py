"""The default forecaster."""

from kalmanac_models.forecasters.profile.model import Profile

__all__ = ["Profile"]
