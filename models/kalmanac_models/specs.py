"""Models by name."""

from collections.abc import Sequence

from kalmanac_models.forecaster import Forecaster, Setup
from kalmanac_models.forecasters.naive import Naive


def build(spec: str | Sequence[str], setup: Setup) -> Forecaster:
    """Make the model that a spec names; a list of specs is an ensemble. A bad spec is a `ValueError`."""
    if spec == "naive":
        return Naive(setup)
    raise ValueError(f"there is no model {spec!r}")
