"""Scopes and messages, between Python's bytes and the channel's JSON, in which a character stands for a byte."""

import os
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import cast

from . import frames

Message = Mapping[str, object]
App = Callable[
    [dict[str, object], Callable[[], Awaitable[Message]], Callable[[Message], Awaitable[None]]], Awaitable[None]
]

# The keys that are passed on as they are. Any other is the app's own business, and need not be JSON.
_PLAIN_KEYS = {
    "http.response.start": ("status", "trailers"),
    "http.response.trailers": ("more_trailers",),
    "http.response.pathsend": ("offset", "count"),
    "websocket.accept": ("subprotocol",),
    "websocket.close": ("code", "reason"),
    "websocket.http.response.start": ("status",),
}


def to_scope(fields: dict[str, object], state: dict[str, object]) -> dict[str, object]:
    # From 2.4 on, Starlette leaves it to `send` to notice a disconnect, so a quiet stream would never end.
    fields["asgi"] = {"version": "3.0", "spec_version": "2.3" if fields["type"] == "http" else "2.5"}
    headers = cast("list[list[str]]", fields["headers"])
    fields["headers"] = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]
    fields["raw_path"] = cast(str, fields["raw_path"]).encode("latin-1")
    fields["query_string"] = cast(str, fields["query_string"]).encode("latin-1")
    for key in ("client", "server"):
        if address := cast("list[object] | None", fields[key]):
            fields[key] = tuple(address)
    fields["state"] = state.copy()
    return fields


def encode_message(message: Message) -> bytes:
    """A message without a body. The server checks its values and its place in the order."""
    kind = cast(str, message["type"])
    sent: dict[str, object] = {"type": kind}
    for key in _PLAIN_KEYS.get(kind, ()):
        if (value := message.get(key)) is not None:
            sent[key] = value
    if headers := cast("Iterable[tuple[bytes, bytes]] | None", message.get("headers")):
        sent["headers"] = _texts(headers)
    if kind == "http.response.pathsend":
        # Starlette sends the path as the app gave it, and the server has another working directory.
        sent["path"] = os.path.abspath(os.fsdecode(cast(str, message["path"])))
    elif kind == "http.response.early_hint":
        sent["links"] = [_text(link) for link in cast("Iterable[bytes]", message["links"])]
    return frames.encode(sent)


def to_bytes(value: object, name: str) -> bytes:
    if isinstance(value, bytes):
        return value
    if isinstance(value, bytearray | memoryview):
        return bytes(value)
    raise TypeError(f"{name} must be bytes, but got {type(value).__name__}.")


def _texts(headers: Iterable[tuple[bytes, bytes]]) -> list[tuple[str, str]]:
    return [(_text(name), _text(value)) for name, value in headers]


def _text(value: bytes | str) -> str:
    # The specification asks for bytes, but uvicorn lets a str pass in a handshake, so apps send them.
    return value if isinstance(value, str) else to_bytes(value, "A header's name or value").decode("latin-1")
