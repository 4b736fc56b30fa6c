"""How targets are met."""

from kalmanac.config.base import Settings


class ReconcileSettings(Settings, frozen=True, kw_only=True):
    pass
