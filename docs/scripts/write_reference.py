"""Write ``docs/api.md`` from the docstrings and from the command's own help."""

import argparse
import inspect
import re
import textwrap
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cross_sklearn
from cross_sklearn._cli.main import make_parser

PAGE = Path(__file__).parents[1] / "api.md"
_OPENING = """\
# API reference

<!-- Written by docs/scripts/write_reference.py. Change the docstrings, and run that. -->

These are all the public names and commands. `help(name)` and `--help` show the same text, and
[Concepts](concepts.md) explains its words. A module whose name starts with an underscore is
private. The estimators also have scikit-learn's usual methods, such as `get_params`.
"""
_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def reference() -> str:
    """Return the page."""
    top = {name: getattr(cross_sklearn, name) for name in cross_sklearn.__all__}
    groups = {"cross_sklearn": {k: v for k, v in top.items() if not inspect.ismodule(v)}}
    for module in filter(inspect.ismodule, top.values()):
        groups[module.__name__] = {name: getattr(module, name) for name in module.__all__}
    commands = next(a for a in make_parser()._actions if a.choices).choices
    contents = [
        f"- `{title}`: " + ", ".join(f"[{name}](#{name.lower()})" for name in group)
        for title, group in groups.items()
    ]
    links = (f"[{name}](#cross-sklearn-{name})" for name in commands)
    parts = [_OPENING, "\n".join([*contents, f"- The command line: {', '.join(links)}"])]
    owners: dict[Any, str] = {}
    for title, group in groups.items():
        parts.append(f"## {title}")
        for name, member in group.items():
            parts += [f"### {name}", *_described(name, member, owners)]
    parts.append("## The command line")
    for name, parser in commands.items():
        parts += [f"### cross-sklearn {name}", *_command(parser)]
    return "\n\n".join(part.strip("\n") for part in parts if part) + "\n"


def _described(name: str, member: Any, owners: dict[Any, str]) -> Iterator[str]:
    """Describe a function or a class. ``owners`` notes under which class a method stands."""
    if not (inspect.isclass(member) and issubclass(member, Warning)):
        yield f"`{name}{_signature(member)}`"
    yield from _docstring(member)
    if not inspect.isclass(member):
        return
    own = [vars(c) for c in member.__mro__ if c.__module__.startswith("cross_sklearn")]
    public = {k: inspect.getattr_static(member, k) for names in own for k in names if k[0] != "_"}
    listed = " ".join(re.findall(r"^(\w+(?:, \w+)*)(?: : |$)", inspect.getdoc(member), re.M))
    yield "\n".join(
        f"- `{name}.{key}`: {_prose(inspect.getdoc(value))}"
        for key, value in public.items()
        if isinstance(value, property) and key not in re.findall(r"\w+", listed)
    )
    kinds = types.FunctionType | classmethod | staticmethod  # not scikit-learn's set_fit_request
    methods = [key for key, value in public.items() if isinstance(value, kinds)]
    shared = [key for key in methods if owners.setdefault(public[key], name) != name]
    for key in (key for key in methods if key not in shared):
        yield f"#### `{name}.{key}{_signature(getattr(member, key))}`"
        yield from _docstring(getattr(member, key))
    if shared:
        others = ", ".join(f"`{key}`" for key in shared)
        yield f"Also, as in `{owners[public[shared[0]]]}`: {others}."


def _signature(function: Any) -> str:
    """Return the parameters and their defaults. The docstring gives the types."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def _docstring(member: Any) -> Iterator[str]:
    """Turn the sections of a numpydoc docstring into Markdown."""
    summary, *rest = _HEADING.split(inspect.getdoc(member))
    yield _prose(summary)
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        yield f"**{heading}**"
        if heading == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
        elif heading == "Notes":
            yield _prose(body)
        else:
            yield "\n".join(map(_item, re.split(r"\n(?=\S)", body.strip())))


def _item(text: str) -> str:
    first, _, rest = text.partition("\n")
    name, _, kind = first.partition(" : ")
    start = f"- `{name}`" + (f" ({_prose(kind)})" if kind else "")
    about = textwrap.indent(_prose(textwrap.dedent(rest)), "  ").strip()
    return f"{start}: {about}" if about else start


def _prose(text: str) -> str:
    return re.sub(r":\w+:`~?([^`]+)`", r"`\1`", text).replace("``", "`").strip()


def _command(parser: argparse.ArgumentParser) -> Iterator[str]:
    yield parser.description
    rows = ["| Argument | Meaning |", "| --- | --- |"]
    for action in parser._actions:
        if action.dest == "help" or action.help == argparse.SUPPRESS:
            continue
        value = action.metavar or ",".join(action.choices or ()) or action.dest.upper()
        words = f"{', '.join(action.option_strings)} {value if action.nargs != 0 else ''}".strip()
        needed = "Required: " if action.required and action.option_strings else ""
        rows.append(f"| `{words}` | {needed}{action.help.replace('%%', '%')} |")
    yield "\n".join(rows)
    yield f"```console\n{parser.epilog}\n```"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
