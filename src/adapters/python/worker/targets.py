"""Finds the app that a target names: `package.module[:name]`, `file.py[:name]` or `file.ini[#name]`."""

import ast
import configparser
import functools
import importlib
import importlib.machinery
import importlib.util
import logging.config
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from urllib.parse import quote

from .errors import StartError, summary

_APP_NAMES = ("application", "app")
_FACTORY_NAMES = ("create_app", "make_app", *_APP_NAMES)
_PASTE = re.compile(r"(.+\.ini)(?:#(.*))?", re.DOTALL)
_FILE = re.compile(r"(.+?\.(?:py|wsgi))(?::(.*))?", re.DOTALL)


def load_target(target: str, factory: bool) -> Callable[..., object]:
    sys.path.insert(0, os.getcwd())
    try:
        app = _load(target, factory)
    except StartError:
        raise
    except ModuleNotFoundError as error:
        raise StartError(
            f"{summary(error)}. Install it for this Python, or name the one that has it with the python option."
        ) from error
    except BaseException as error:
        raise StartError(f"Loading it raised {summary(error)}") from error
    if not callable(app):
        raise StartError(f"It is a {type(app).__name__} object, which is no app. Name a WSGI or ASGI callable.")
    return app


def _load(target: str, factory: bool) -> object:
    if match := _PASTE.fullmatch(target):
        return _load_paste(_existing(match[1]), match[2] or "main")
    # `shop.wsgi` is most often a module of Django's, and a file only where mod_wsgi has served it.
    if (match := _FILE.fullmatch(target)) and (match[1].endswith(".py") or "/" in match[1] or os.path.isfile(match[1])):
        return _find(_import_file(_existing(match[1])), match[2], factory)
    name, _, expression = target.partition(":")
    return _find(_import_module(name), expression, factory)


def _existing(name: str) -> Path:
    path = Path(os.path.abspath(name))
    if not path.is_file():
        raise StartError(f"There is no file {path}. Check the name, and the cwd option.")
    return path


def _import_module(name: str) -> ModuleType:
    if not all(name.split(".")) or "/" in name:
        raise StartError("That is no target. Write package.module:name, file.py:name or file.ini.")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise StartError(
            f"No module named {error.name!r} is in {os.getcwd()} or among this Python's packages. "
            "Check the name, and the cwd and python options."
        ) from None


def _import_file(path: Path) -> ModuleType:
    """A file in a package is imported as part of it, so that its relative imports and its settings are found."""
    parts = [] if path.stem == "__init__" else [path.stem]
    root = path.parent
    while (root / "__init__.py").is_file() and root != root.parent:
        parts.insert(0, root.name)
        root = root.parent
    sys.path.insert(0, str(root))
    name = ".".join(parts)
    if path.suffix == ".py" and not any("." in part for part in parts):
        taken = getattr(sys.modules.get(parts[0]), "__name__", None)
        found = None if taken else importlib.util.find_spec(name)
        if found and found.origin == str(path):
            return importlib.import_module(name)

    # No import reaches it: it is called site.py, say, or app.v2.py.
    loader = importlib.machinery.SourceFileLoader("_" + re.sub(r"\W", "_", name), str(path))
    spec = importlib.util.spec_from_file_location(loader.name, path, loader=loader)
    assert spec is not None
    module = sys.modules[loader.name] = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return module


def _find(module: ModuleType, expression: str | None, factory: bool) -> object:
    """`expression` is a dotted name or, as gunicorn takes it, a call of one with literal arguments."""
    name, bracket, arguments = (expression or "").partition("(")
    names = (name,) if name else _FACTORY_NAMES if factory else _APP_NAMES
    for each in names:
        try:
            found = functools.reduce(getattr, each.split("."), module)
        except AttributeError:
            continue
        if not (bracket or factory):
            return found
        if not callable(found):
            raise StartError(f"{each} is a {type(found).__name__} object, which is no factory. Name a function.")
        args, keywords = _literal_arguments(arguments or ")")
        return found(*args, **keywords)

    offered = [key for key, value in vars(module).items() if _may_be_app(key, value, module)]
    advice = f"It has {', '.join(offered[:10])}." if offered else "It defines nothing that can be called."
    where = getattr(module, "__file__", None) or module.__name__
    raise StartError(f"{where} has no {' or '.join(map(repr, names))}. Name the app after a colon. {advice}")


def _may_be_app(name: str, value: object, module: ModuleType) -> bool:
    imported = hasattr(value, "__qualname__") and getattr(value, "__module__", None) != module.__name__
    return not name.startswith("_") and callable(value) and not imported


def _literal_arguments(text: str) -> tuple[list[object], dict[str, object]]:
    try:
        call = ast.parse(f"factory({text}", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            keywords = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
            return [ast.literal_eval(argument) for argument in call.args], keywords
    except (SyntaxError, ValueError):
        pass
    raise StartError("A factory's arguments must be literals. Write it like module:create_app('name', debug=True).")


def _load_paste(path: Path, name: str) -> object:
    """As `pserve` does: logging first, then the app. The file's `[server]` section is not used."""
    sys.path.insert(1, str(path.parent))
    try:
        paste = importlib.import_module("paste.deploy")
    except ModuleNotFoundError:
        raise StartError(
            "An .ini file needs PasteDeploy, which comes with Pyramid. "
            "Install it for this Python, or name the one that has it with the python option."
        ) from None
    sections = configparser.RawConfigParser()
    sections.read(path, encoding="utf-8")
    if sections.has_section("loggers"):
        defaults = {"__file__": str(path), "here": str(path.parent)}
        escaped = {key: value.replace("%", "%%") for key, value in defaults.items()}
        logging.config.fileConfig(path, escaped, disable_existing_loggers=False, encoding="utf-8")
    else:
        logging.basicConfig()
    return paste.loadapp(f"config:{quote(str(path))}", name=name)
