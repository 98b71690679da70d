"""The entries of the reference page, found by following the public names to what they return."""

import inspect
import re
import sys
from collections.abc import Iterator
from typing import Any

import msnar_nb

# Classes of the other layers are working parts, even where an annotation mentions them.
RESULT_LAYERS = ("process", "inference", "display", "fitting", "widgets")


def _returned_names(thing: Any) -> Iterator[str]:
    """Yield the words in the annotations of what a function returns, or of what a class hands out."""
    if not inspect.isclass(thing):
        yield from re.findall(r"\w+", str(getattr(thing, "__annotations__", {}).get("return", "")))
        return
    for name, member in inspect.getmembers_static(thing):
        if not name.startswith("_"):
            yield from _returned_names(getattr(member, "fget", None) or getattr(member, "func", member))


def returned_classes() -> list[type]:
    """Return the classes that users receive but never need to import."""
    prefixes = tuple(f"msnar_nb.{layer}." for layer in RESULT_LAYERS)
    classes = {
        name: value
        for module_name, module in sorted(sys.modules.items())
        if module_name.startswith(prefixes)
        for name, value in vars(module).items()
        if inspect.isclass(value) and value.__module__ == module_name and not name.startswith("_")
    }
    reached = [getattr(msnar_nb, name) for name in msnar_nb.__all__]
    for thing in reached:  # the list grows as we go
        for name in _returned_names(thing):
            if name in classes and classes[name] not in reached:
                reached.append(classes[name])
    return reached[len(msnar_nb.__all__) :]


def undocumented(thing: Any) -> list[str]:
    """Return a function's arguments, or a class's members, that the page would not describe."""
    if inspect.isclass(thing):
        bases = [base for base in thing.__mro__ if base.__module__.startswith("msnar_nb")]
        names = {name for base in bases for name in (*vars(base), *inspect.get_annotations(base))}
        own = inspect.getmembers_static(thing, lambda member: hasattr(member, "__get__"))
        names -= {name for name, member in own if member.__doc__ and not hasattr(thing, "_fields")}
    else:
        names = set(inspect.signature(thing).parameters)
    words = set(re.findall(r"\w+", thing.__doc__))
    return sorted(name for name in names - words if not name.startswith("_"))


def _entry(path: str, thing: Any) -> str:
    if not thing.__doc__:
        raise SystemExit(f"{path} is public, but has no docstring.")
    if missing := undocumented(thing):
        raise SystemExit(f"{path} is public, but its docstrings do not describe {', '.join(missing)}.")
    if not inspect.isclass(thing):
        return f".. autofunction:: {path}"
    if issubclass(thing, Exception):
        return f".. autoexception:: {path}\n   :show-inheritance:"
    # Users build models; the other classes are built for them, so their constructors are not public.
    signature = "" if thing is msnar_nb.MSNAR else "()"
    return f".. autoclass:: {path}{signature}\n   :members:\n   :inherited-members: tuple, object"


def entries() -> str:
    """Return the reference as Markdown, with one section for each kind of name."""
    headings = ("Functions", "Models and results", "Other returned objects", "Widgets", "Data sets")
    sections: dict[str, list[str]] = {heading: [] for heading in (*headings, "Warnings and errors")}
    for name in msnar_nb.__all__:
        thing, path = getattr(msnar_nb, name), f"msnar_nb.{name}"
        if inspect.ismodule(thing):
            sections["Data sets"] += [
                _entry(f"msnar_nb::{name}.{n}", getattr(thing, n)) for n in thing.__all__
            ]
        elif inspect.isclass(thing):
            heading = "Warnings and errors" if issubclass(thing, Exception) else "Models and results"
            sections[heading].append(_entry(path, thing))
        else:
            sections["Widgets" if ".widgets." in thing.__module__ else "Functions"].append(
                _entry(path, thing)
            )
    for cls in returned_classes():
        sections["Other returned objects"].append(_entry(f"{cls.__module__}.{cls.__name__}", cls))
    return "".join(
        f"\n## {heading}\n\n```{{eval-rst}}\n" + "\n\n".join(items) + "\n```\n"
        for heading, items in sections.items()
        if items
    )
