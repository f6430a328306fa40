"""Tells WSGI apps from ASGI apps."""

import inspect
from collections.abc import Callable

from .errors import StartError


def detect_interface(app: Callable[..., object], target: str) -> str:
    # An instance may keep its `__call__` in a slot, as Sentry's middleware does.
    call = type(app).__call__ if inspect.isclass(app) else app.__call__  # type: ignore[operator]
    is_async = inspect.iscoroutinefunction(app) or inspect.iscoroutinefunction(call)
    signature = _signature(app, follow_wrapped=False)
    if signature is None:
        return "asgi" if is_async else "wsgi"
    if any(each.kind is each.VAR_POSITIONAL for each in signature.parameters.values()):
        # A decorator's `*args` says nothing, but what it wraps may.
        wrapped = _signature(app, follow_wrapped=True) or signature
        return "asgi" if is_async or not _takes(wrapped, 2) else "wsgi"
    if not _takes(signature, 0):
        if _takes(signature, 2) and not is_async:
            return "wsgi"
        if _takes(signature, 3):
            return "asgi"

    problem = (
        f"It takes {signature}, but a WSGI app is a function of (environ, start_response) "
        "and an ASGI app an async function of (scope, receive, send)."
    )
    if _takes(signature, 0):
        raise StartError(f"{problem} If it makes the app, set the factory option or write {target}().")
    raise StartError(f"{problem} Name the app itself, or set the interface option.")


def _signature(app: Callable[..., object], follow_wrapped: bool) -> inspect.Signature | None:
    try:
        return inspect.signature(app, follow_wrapped=follow_wrapped)
    except (TypeError, ValueError, NameError):
        # From Python 3.14, NameError comes of an annotation that is imported only for type checkers.
        return None


def _takes(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
