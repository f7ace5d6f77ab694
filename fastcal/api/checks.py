"""Checks of arguments that several functions share."""

from collections.abc import Sequence

from fastcal.core.errors import InputError

# An infinite end of a range, which JSON can only say with a large number.
_NO_LIMIT = 1e300


def checked_range(name: str, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
    if bounds is None:
        return None
    low, high = map(float, bounds)
    if not low < high:
        raise InputError(
            f"`{name}=` takes a low and then a higher number, such as `{name}=(-6, 4)`, not {low:g} and "
            f"{high:g}."
        )
    return max(low, -_NO_LIMIT), min(high, _NO_LIMIT)


def checked_chunk_size(chunk_size: int | None, batch_size: int | None) -> int | None:
    if None not in (chunk_size, batch_size) and chunk_size != batch_size:
        raise InputError("`batch_size=` is another name for `chunk_size=`, and they differ. Give one.")
    name, size = ("batch_size", batch_size) if chunk_size is None else ("chunk_size", chunk_size)
    if size is not None and size < 1:
        raise InputError(f"`{name}=` must be 1 or more, not {size}.")
    return size


def as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]
