"""Rewrite the tables of docs/settings.md from the settings in the code."""

from pathlib import Path

import msgspec
from msgspec import inspect

from kalmanac.config import Config

PAGE = Path(__file__).parent.parent / "docs" / "settings.md"
MARKER = "<!-- `make docs` writes everything below from the code. -->"


def groups(kind: inspect.StructType, path: str) -> list[str]:
    """A Markdown table for a group of settings, then one for each group inside it."""
    rows, nested = [], []
    for field in kind.fields:
        assert isinstance(field.type, inspect.Metadata), f"{path}.{field.name} needs a description"
        inner, name = field.type.type, f"{path}.{field.name}".lstrip(".")
        match inner:
            case inspect.StructType():
                nested += [] if field.name == "defaults" else groups(inner, name)
            case inspect.DictType(value_type=inspect.StructType() as item):
                nested += groups(item, f"{name}.NAME")
            case inspect.CollectionType(item_type=inspect.StructType() as item):
                nested += groups(item, f"[{name}]")
        text = (field.type.extra_json_schema or {})["description"]
        rows.append(f"| `{field.encode_name}` | {default(field)} | {text} |")
    title = f"`[{path}]`" if path else "Top level"
    return [
        f"### {title}",
        "\n".join(["| setting | default | meaning |", "| --- | --- | --- |", *rows]),
        *nested,
    ]


def default(field: inspect.Field) -> str:
    if field.required:
        return "required"
    if field.default is None or field.default is msgspec.NODEFAULT:
        return ""
    return f"`{msgspec.json.format(msgspec.json.encode(field.default).decode(), indent=0)}`"


def page() -> str:
    kind = inspect.type_info(Config)
    assert isinstance(kind, inspect.StructType)
    return "\n\n".join([PAGE.read_text().partition(MARKER)[0] + MARKER, *groups(kind, "")]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
