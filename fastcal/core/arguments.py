"""Refusing an argument of the wrong type, by the annotations of the public function that got it.

The check goes by what a value can do, where a type checker goes by its class: a NumPy integer is a whole
number, and a list, an array or a Series is a sequence. Whether the value makes sense, such as which choice of
a `Literal` it is, is left to the function.
"""

import functools
import inspect
import io
import os
import reprlib
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from numbers import Integral, Real
from types import NoneType, SimpleNamespace, UnionType
from typing import Literal, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

from fastcal.core.errors import InputError
from fastcal.core.mentions import option

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Class = TypeVar("Class", bound=type)

# These name a sample or a group, and such a name may be a number in the user's own frames.
_NAMES_OF_SAMPLES = ("first", "second", "sample", "against")
_WORDS: dict[object, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    NoneType: "None",
    os.PathLike: "a path",
    Callable: "a function",
}


def checked(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a wrong type of argument an InputError. It goes under `fork_safe`, which must be outermost."""

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        positional, hints = _parameters(function)
        for name in kwargs.keys() & hints.keys():
            kwargs[name] = _as_meant(kwargs[name], hints[name])
        for name, value in (*zip(positional, args, strict=False), *kwargs.items()):
            if name in hints:
                _check(name, value, hints[name])
        return function(*args, **kwargs)

    return call


def checked_class(cls: Class) -> Class:
    """Check the arguments of a class's own constructor and of its public methods, inherited or not."""
    for name, method in inspect.getmembers(cls, inspect.isfunction):
        if not name.startswith("_") or (name == "__init__" and name in vars(cls)):
            wrapped = checked(method)
            # Pickle finds a function by these.
            wrapped.__module__, wrapped.__qualname__ = cls.__module__, f"{cls.__qualname__}.{name}"
            setattr(cls, name, wrapped)
    return cls


@functools.cache
def _parameters(function: Callable[..., object]) -> tuple[list[str], dict[str, object]]:
    """The names of the positional parameters, and each parameter's type. Worked out at the first call."""
    parameters = inspect.signature(function).parameters.values()
    namespace = inspect.unwrap(function).__globals__
    hints: dict[str, object] = {}
    for parameter in parameters:
        if parameter.annotation is parameter.empty:
            continue
        alone = SimpleNamespace(__annotations__={parameter.name: parameter.annotation})
        try:
            hints |= typing.get_type_hints(alone, namespace)
        except NameError:
            # The type is from a library that is imported late, so the function must check for itself.
            continue
    return [one.name for one in parameters if one.kind is one.POSITIONAL_OR_KEYWORD], hints


def _as_meant(value: object, hint: object) -> object:
    """A whole float, as from `threads=cores / 2`, is a count. `False` is no function, as `None` is."""
    if isinstance(value, float) and value.is_integer() and not _fits(value, hint) and _fits(0, hint):
        return int(value)
    if value is False and any(get_origin(part) is Callable for part in get_args(hint)):
        return None
    return value


def _check(name: str, value: object, hint: object) -> None:
    if _fits(value, hint) or (name in _NAMES_OF_SAMPLES and isinstance(value, Real)):
        return
    if isinstance(value, Mapping) and get_origin(hint) is Mapping:
        item_hint = get_args(hint)[1]
        for key, item in value.items():
            if not _fits(item, item_hint):
                raise InputError(
                    f"In {option(name)}, {_shown(key)} cannot be {_shown(item)}. Give {_words(item_hint)}."
                )
    raise InputError(f"{option(name)} cannot be {_shown(value)}. Give {_words(hint)}.")


def _fits(value: object, hint: object) -> bool:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if hint is ArrayLike:
        return value is not None
    if kind in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if kind is Literal:
        return _fits(value, type(parts[0]))
    if kind is bool:
        return value is None or (isinstance(value, Integral | np.bool_) and value in (0, 1))
    if kind in (int, float):
        return isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
    if kind is Mapping:
        return isinstance(value, Mapping) and all(
            _fits_item(key, parts[0]) and _fits(item, parts[1]) for key, item in value.items()
        )
    if kind in (Sequence, Iterable, list, tuple):
        return _fits_items(value, kind, parts)
    assert isinstance(kind, type), f"No check is written for {hint}."
    if _is_protocol(kind):
        return all(hasattr(value, member) for member in _members(kind))
    return isinstance(value, kind)


def _fits_items(value: object, kind: object, parts: tuple[object, ...]) -> bool:
    is_fixed = kind is tuple and ... not in parts
    if isinstance(value, str):
        # One name stands for a list of one.
        return not is_fixed and parts[0] is str
    is_scalar = isinstance(value, np.ndarray) and value.ndim == 0
    if not isinstance(value, Iterable) or isinstance(value, bytes | io.IOBase) or is_scalar:
        return False
    if is_fixed:
        is_ordered = isinstance(value, Sized) and not isinstance(value, Mapping)
        items = list(value) if is_ordered else []
        return len(items) == len(parts) and all(map(_fits_item, items, parts))
    # Looking at an iterator's items would use them up.
    return isinstance(value, Iterator) or all(_fits_item(item, parts[0]) for item in value)


def _fits_item(item: object, hint: object) -> bool:
    return _fits(item, hint) or (hint is str and isinstance(item, Real))


def _is_protocol(kind: object) -> bool:
    return typing.Protocol in getattr(kind, "__bases__", ())


def _members(protocol: type) -> list[str]:
    defined = (
        name
        for name, member in vars(protocol).items()
        if isinstance(member, property) or (inspect.isfunction(member) and member.__name__ == name)
    )
    return [*inspect.get_annotations(protocol), *(name for name in defined if name != "__subclasshook__")]


def _words(hint: object) -> str:
    """A type as a user would say it."""
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if hint is ArrayLike:
        return "an array"
    if kind in (Union, UnionType):
        # Where a path will do, text is just one way to write it.
        is_path = any(get_origin(part) is os.PathLike for part in parts)
        return _either(_words(part) for part in parts if not (is_path and part is str))
    if kind is Literal:
        return _either(map(repr, parts))
    if kind is Mapping:
        return f"a dictionary from each name to {_words(parts[1])}"
    if kind is tuple and ... not in parts:
        return f"{len(parts)} {'names' if parts[0] is str else 'numbers'}"
    if kind in (Sequence, Iterable, list, tuple):
        item = _words(parts[0])
        return {"text": "a list of names", "a path": "a list of paths"}.get(
            item, f"a list (each item {item})"
        )
    if kind in _WORDS:
        return _WORDS[kind]
    if getattr(kind, "__module__", "").startswith("polars."):
        return "a polars frame"
    if _is_protocol(kind) and kind.__doc__:
        # A protocol's docstring opens by saying what has it: "A polars or pandas frame."
        phrase = kind.__doc__.split(".")[0]
        return phrase[0].lower() + phrase[1:]
    return f"a {getattr(kind, '__name__', kind)}"


def _either(choices: Iterable[str]) -> str:
    *others, last = dict.fromkeys(choices)
    return f"{', '.join(others)} or {last}" if others else last


def _shown(value: object) -> str:
    if value is None or isinstance(value, Real | str | bytes | list | tuple | dict):
        # Backticks would make it look like a mention of an option.
        return reprlib.repr(value).replace("`", r"\x60")
    return f"of type {type(value).__name__}"
