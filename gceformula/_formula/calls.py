"""The arguments of the formula's own words."""

from __future__ import annotations

from gceformula._errors import suggestion
from gceformula._syntax import Nodes, fault, split


def arguments(call: Nodes) -> tuple[list[Nodes], dict[str, Nodes]]:
    """A call's positional and named arguments."""
    positional: list[Nodes] = []
    named: dict[str, Nodes] = {}
    parts = split(call[1].inside, ",")
    for part in parts if parts[-1] else parts[:-1]:
        if len(part) > 2 and part[0].kind == "name" and part[1].is_op("="):
            if part[0].value in named:
                raise fault(f"{part[0].value} is given twice.", part)
            named[part[0].value] = part[2:]
        elif not part or part[-1].is_op("="):
            raise fault("An argument is empty. Fill it in or remove its comma.", call)
        elif named:
            raise fault("Arguments without a name come before those with one.", part)
        else:
            positional.append(part)
    return positional, named


def bind(call: Nodes, names: tuple[str, ...], required: int = 1) -> dict[str, Nodes]:
    """Match a call's arguments to ``names``, of which the first few are required."""
    positional, named = arguments(call)
    usage = f"{call[0].value}({', '.join(names)})"
    if len(positional) > len(names):
        raise fault(f"This has too many arguments for {usage}.", positional[len(names)])
    bound = dict(zip(names, positional, strict=False))
    for name, value in named.items():
        if name not in names:
            raise fault(f"{usage} has no argument {name}.{suggestion(name, names)}", call)
        if name in bound:
            raise fault(f"{name} is given twice.", value)
        bound[name] = value
    for name in names[:required]:
        if name not in bound:
            raise fault(f"{usage} needs its argument {name}.", call)
    return bound
