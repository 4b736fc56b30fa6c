"""Flags that several commands share, declared once as the fields of a dataclass."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any, get_origin, get_type_hints

import typer

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="Tables or JSON Lines; - is standard input.", show_default=False),
]


def expand(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each dataclass parameter of a command into flags, and hand the command the dataclass.

    A field is a flag if it is `Annotated` with a `typer.Option`, or if its metadata holds the
    arguments of one. Other fields keep their defaults.
    """
    parameters: list[Parameter] = []
    groups: dict[str, tuple[type, list[Parameter]]] = {}
    for parameter in signature(command, eval_str=True).parameters.values():
        group = parameter.annotation
        if isinstance(group, type) and is_dataclass(group):
            flags = _flags(group)
            groups[parameter.name] = group, flags
            parameters += flags
        else:
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY))

    @wraps(command)
    def expanded(**arguments: Any) -> None:
        for name, (group, flags) in groups.items():
            arguments[name] = group(**{flag.name: arguments.pop(flag.name) for flag in flags})
        command(**arguments)

    expanded.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _flags(group: type) -> list[Parameter]:
    hints = get_type_hints(group, include_extras=True)
    flags = []
    for field in fields(group):
        hint = hints[field.name]
        if field.metadata:
            details = dict(field.metadata)
            hint = Annotated[hint, typer.Option(*details.pop("names"), **details)]
        if get_origin(hint) is Annotated:
            flags.append(
                Parameter(field.name, Parameter.KEYWORD_ONLY, default=field.default, annotation=hint)
            )
    return flags
