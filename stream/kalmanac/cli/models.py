"""`kalmanac models`."""

import sys


def models() -> None:
    """List the models: their parts and options in a terminal, and one spec a line in a pipe."""
    from kalmanac.cli import display
    from kalmanac_models import specs
    from kalmanac_models.parts import PARTS, Filter, Model, View

    if not sys.stdout.isatty():
        print("\n".join(specs.names()))
        return
    out = display.console()
    for title, kind in (
        ("Models", Model),
        ("Filters, after a regression", Filter),
        ("Views, after one", View),
    ):
        rows = []
        for name, part in PARTS.items():
            if issubclass(part, kind):
                rows.append((name, part.__doc__ or ""))
                rows += [(f"  :{option}", meaning) for option, meaning in specs.options(part).items()]
        out.print(display.table(title, ["part", "what it does"], rows, words=2))
    out.print("Join parts with +, as in mlp:hidden=8+ekf+multicomponent. Several specs make an ensemble.")
