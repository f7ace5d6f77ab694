"""The library's mentions of options and calls, as flags and commands. See `fastcal.core.mentions`."""

import ast
import shlex

# Arguments whose flag is not their own name.
_FLAGS = {"inputs": "--input", "platforms": "--platform"}
# An argument that one command spells in its own way.
_COMMAND_FLAGS = {
    ("report", "genes"): "--gene",
    ("report", "samples"): "--sample",
    ("validate", "samples"): "--sample",
}
_SHORT_PLATFORMS = ("qpcr", "microarray", "rnaseq")


def flag_of(name: str) -> str:
    return _FLAGS.get(name, f"--{name.replace('_', '-')}")


def as_command_line(mention: str) -> str:
    """Anything that is not a mention of an option or a call stays as it is."""
    if mention.endswith("=") and mention[:-1].isidentifier():
        return flag_of(mention[:-1])
    try:
        call = ast.parse(f"call({mention})", mode="eval").body
    except (SyntaxError, ValueError):
        return mention
    match call:
        case ast.Call(args=[], keywords=[_, *_] as options):
            return " ".join(_flag(option) for option in options)
        case ast.Call(args=[ast.Dict(keys=[ast.expr() as platform], values=[ast.Call(keywords=options)])]):
            return " ".join(_platform_flag(platform, option) for option in options)
        case ast.Call(args=[ast.Call(func=ast.Attribute(ast.Call(args=[folder]), command)) as called]):
            flags = (_flag(option, command) for option in called.keywords)
            return " ".join(["fastcal", command, _word(folder), *flags])
        case ast.Call(
            args=[ast.Call(func=ast.Attribute(_, "calibrate"), args=[ast.Dict() as tables]) as called]
        ):
            named = zip(tables.keys, tables.values, strict=True)
            platforms = (_platform(name, table) for name, table in named if name)
            return " ".join(["fastcal calibrate", *platforms, *map(_flag, called.keywords)])
        case ast.Call(args=[ast.Call(func=ast.Attribute(ast.Name("fastcal" | "result"), command)) as called]):
            flags = (_flag(option, command) for option in called.keywords)
            return " ".join(["fastcal", command, *map(_word, called.args), *flags])
    return mention


def _platform(name: ast.expr, table: ast.expr) -> str:
    """A table, or a `Platform` with its options."""
    path, options = (table.args[0], table.keywords) if isinstance(table, ast.Call) else (table, [])
    files = path.elts if isinstance(path, ast.List) else [path]
    # Only the short flags can be repeated, for a platform of several files.
    flag = f"--{_word(name)} " if _word(name) in _SHORT_PLATFORMS else f"--platform {_word(name)}="
    words = [flag + _word(file) for file in files]
    return " ".join([*words, *(_platform_flag(name, option) for option in options)])


def _platform_flag(platform: ast.expr, option: ast.keyword) -> str:
    value = "" if option.arg == "relative" else f"={_word(option.value)}"
    return f"{flag_of(str(option.arg))} {_word(platform)}{value}"


def _flag(option: ast.keyword, command: str = "") -> str:
    flag = _COMMAND_FLAGS.get((command, str(option.arg))) or flag_of(str(option.arg))
    match option.value:
        case ast.Constant(True):
            return flag
        case ast.Tuple(items):
            return " ".join([flag, *map(_word, items)])
        case ast.List(items):
            return " ".join(f"{flag} {_word(item)}" for item in items)
        case ast.Dict(keys, values):
            pairs = zip(keys, values, strict=True)
            return " ".join(f"{flag} {_word(key)}={_word(value)}" for key, value in pairs if key)
    return f"{flag} {_word(option.value)}"


def _word(value: ast.expr) -> str:
    match value:
        case ast.Constant(str(text)):
            return shlex.quote(text)
        case ast.Tuple(items) | ast.List(items):
            return ",".join(map(_word, items))
    return ast.unparse(value)
