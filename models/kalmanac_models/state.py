"""One mechanism that saves and restores any model, to the last bit and without pickle."""

from enum import Enum
from functools import cached_property
from typing import Any, ClassVar

import msgspec
import numpy as np


class Stateful:
    """An object whose attributes are its whole state.

    Attributes may be numbers, text, bytes, None, arrays, seeded generators, lists, tuples, dicts and
    other `Stateful` objects. Anything that can be derived from them belongs in a `cached_property`,
    which is not saved. Each attribute is saved on its own, so two must not share a mutable object.
    Class and attribute names are part of the stored format.

    Classes that work on every reading name their attributes in `__slots__`: once an object's `__dict__`
    has been looked at, as saving must, Python 3.11 reads its attributes a good deal more slowly.

    >>> class Counts(Stateful):
    ...     def __init__(self):
    ...         self.counts = np.array([1, 2])
    >>> restore(save(Counts())).counts
    array([1, 2])
    """

    __slots__ = ()
    classes: ClassVar[dict[str, type["Stateful"]]] = {}
    borrowed: ClassVar[tuple[str, ...]] = ()  # Attributes that are not saved: the owner sets them again.
    unsaved: ClassVar[set[str]]
    slotted: ClassVar[set[str]]

    def __init_subclass__(cls) -> None:
        derived = (name for name in dir(cls) if isinstance(getattr(cls, name, None), cached_property))
        cls.unsaved = {*cls.borrowed, *derived}
        cls.slotted = {name for base in cls.__mro__ for name in vars(base).get("__slots__", ())}
        other = Stateful.classes.setdefault(cls.__name__, cls)
        if other.__module__ != cls.__module__:
            raise TypeError(f"{cls.__name__} is also a class in {other.__module__}: give one another name")


def save(value: object) -> Any:
    """Turn a value into a tree of lists and scalars, in which every list starts with a tag."""
    match value:
        case np.generic():
            return ["scalar", value.dtype.str, value.tobytes()]
        case Enum():
            raise TypeError(f"cannot save {value!r}: keep its value instead")
        case None | bool() | int() | float() | str() | bytes():
            return value
        case np.ndarray():
            order = "F" if value.flags.fnc else "C"  # The layout decides the order of sums.
            return ["array", value.dtype.str, value.shape, order, value.tobytes(order)]  # type: ignore[arg-type]
        case np.random.Generator():
            return ["generator", msgspec.json.encode(value.bit_generator.state)]
        case Stateful():
            kept = sorted({*value.slotted, *getattr(value, "__dict__", ())} - value.unsaved)
            return ["object", type(value).__name__, {name: save(getattr(value, name)) for name in kept}]
        case dict():
            return ["dict", [[save(key), save(item)] for key, item in value.items()]]
        case list() | tuple() if type(value) in (list, tuple):
            return [type(value).__name__, [save(item) for item in value]]
    raise TypeError(
        f"cannot save a {type(value).__name__}: keep state in arrays, numbers and Stateful objects"
    )


def restore(tree: Any) -> Any:
    """Rebuild the value that `save` was given."""
    match tree:
        case ["scalar", dtype, data]:
            return np.frombuffer(data, dtype)[0]
        case ["array", dtype, shape, order, data]:
            return np.frombuffer(data, dtype).reshape(shape, order=order).copy(order)
        case ["generator", state]:
            generator = np.random.default_rng(0)
            generator.bit_generator.state = msgspec.json.decode(state)
            return generator
        case ["object", name, attributes]:
            instance = object.__new__(Stateful.classes[name])
            for key, item in attributes.items():
                object.__setattr__(instance, key, restore(item))  # Also if it is frozen.
            return instance
        case ["dict", pairs]:
            return {restore(key): restore(item) for key, item in pairs}
        case ["list", items]:
            return [restore(item) for item in items]
        case ["tuple", items]:
            return tuple(restore(item) for item in items)
    return tree
