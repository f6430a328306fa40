"""How exceptions are told to the server."""

import os
import traceback

from . import frames

_FOLDER = os.path.dirname(__file__) + os.sep
_MAX_TEXT = 64 * 1024
# Ours, and what Starlette and Werkzeug raise when they learn that the client has left.
_DISCONNECTS = {"ClientDisconnected", "ClientDisconnect", "WebSocketDisconnect"}


class ClientDisconnected(ConnectionError):
    """Raised in an app that reads or writes after its client has left."""

    def __init__(self) -> None:
        super().__init__("The connection is closed, so nothing more can be sent or read.")


class StartError(Exception):
    """The app cannot be served. The text says why and what to do, and `__cause__` is what the app has raised."""


def is_disconnect(error: BaseException | None, depth: int = 8) -> bool:
    """Whether an exception says no more than that the client has left."""
    if error is None or depth == 0:
        return False
    if type(error).__name__ in _DISCONNECTS:
        return True
    group = getattr(error, "exceptions", None)
    if isinstance(group, tuple):
        return all(is_disconnect(member, depth - 1) for member in group)
    return is_disconnect(error.__cause__, depth - 1)


def summary(error: BaseException) -> str:
    try:
        text = str(error)
    except Exception:
        text = ""
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def report(error: BaseException) -> bytes:
    """The payload of a DONE frame."""
    if isinstance(error, StartError):
        message, trace = str(error), _trace(error.__cause__) if error.__cause__ else ""
    else:
        message, trace = summary(error), _trace(error)
    return frames.encode({"message": message[:_MAX_TEXT], "traceback": trace[-_MAX_TEXT:]})


def _trace(error: BaseException) -> str:
    """The traceback from the app's first frame on."""
    entry = error.__traceback__
    while entry:
        file = entry.tb_frame.f_code.co_filename
        if not file.startswith(_FOLDER) and "importlib" not in file:
            break
        entry = entry.tb_next
    return "".join(traceback.format_exception(type(error), error, entry))
