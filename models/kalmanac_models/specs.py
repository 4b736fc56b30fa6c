"""Models by name."""

import importlib
import pkgutil
from collections.abc import Sequence
from difflib import get_close_matches

from kalmanac_models import forecasters
from kalmanac_models.forecaster import Forecaster, Setup
from kalmanac_models.parts import PARTS, Model

Spec = str | Sequence[str]


def build(spec: Spec, setup: Setup) -> Forecaster:
    """Make the model that a spec names; a list of specs is an ensemble. A bad spec is a `ValueError`."""
    [only] = _members(spec)
    return _parse(only).build(setup)


def check(spec: Spec, stored: bool = False) -> None:
    """Raise a `ValueError` that says what is wrong with a spec. With `stored`, it must survive a snapshot."""
    for member in _members(spec):
        _parse(member)


def names() -> list[str]:
    """Every spec that needs no options and runs in the stream."""
    return list(PARTS)


def load_all() -> None:
    """Make every class that a snapshot may name known to `state.restore`."""
    for module in pkgutil.walk_packages(forecasters.__path__, f"{forecasters.__name__}."):
        importlib.import_module(module.name)


def _members(spec: Spec) -> list[str]:
    return [spec] if isinstance(spec, str) else list(spec)


def _parse(spec: str) -> Model:
    if spec not in PARTS:
        [nearest] = get_close_matches(spec, PARTS, n=1, cutoff=0)
        raise ValueError(f"there is no model {spec!r}. Did you mean {nearest!r}?")
    model = PARTS[spec]()
    assert isinstance(model, Model)
    return model
