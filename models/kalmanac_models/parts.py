"""The parts that specs are made of, with their options. To add a model, add its part here.

A part imports its forecaster only to build it, so that checking a spec does not load numba.
"""

from typing import ClassVar

from msgspec import Struct

from kalmanac_models.forecaster import Forecaster, Setup

PARTS: dict[str, type["Part"]] = {}


class Part(Struct, frozen=True):
    """One name in a spec. Its fields are its options, and its docstring is what `kalmanac models` shows."""

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            PARTS[cls.name] = cls


class Model(Part, frozen=True):
    """The first part of a spec."""

    def build(self, setup: Setup) -> Forecaster:
        raise NotImplementedError


class Profile(Model, frozen=True):
    """The default: a Kalman regression on calendar and weather for each time of day."""

    name = "profile"

    def build(self, setup: Setup) -> Forecaster:
        from kalmanac_models.forecasters import profile

        return profile.Profile(setup)


class Naive(Model, frozen=True):
    """The same time last week."""

    name = "naive"

    def build(self, setup: Setup) -> Forecaster:
        from kalmanac_models.forecasters import naive

        return naive.Naive(setup)
