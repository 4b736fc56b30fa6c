"""What every group of settings shares."""

from msgspec import Struct


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A table of the config file. Each field's `Meta(description=...)` is its entry in the manual.

    Checks that span fields go in `__post_init__`, and raise `ValueError`.
    """
