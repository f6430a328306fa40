"""The channel's framing. ../frames.ts is the other side, and says what each kind means."""

import json
import struct
from collections.abc import Iterator

CALL = 1
BYTES = 2
LAST_BYTES = 3
TEXT = 4
MESSAGE = 5
CREDIT = 6
STARVED = 7
DISCONNECT = 8
CANCEL = 9
CLOSED = 10
DONE = 11
READY = 12
PING = 13
STOP = 14

PROCESS = 0
MAX_PAYLOAD = 2**30
WINDOW = 256 * 1024
FRAME_WEIGHT = 256
CREDIT_STEP = WINDOW // 2
READ_BYTES = 256 * 1024
PIECE_BYTES = 64 * 1024

Frame = tuple[int, int, bytes]

_HEAD = struct.Struct(">BII")
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False, allow_nan=False).encode
_from_json = json.JSONDecoder().raw_decode


class FramingError(Exception):
    """The bytes on the channel are no frames."""


def frame(kind: int, call: int, payload: bytes = b"") -> bytes:
    if len(payload) > MAX_PAYLOAD:
        raise ValueError(f"A message may have {MAX_PAYLOAD} bytes, but this one has {len(payload)}.")
    return _HEAD.pack(kind, call, len(payload)) + payload


def encode(value: object) -> bytes:
    return _to_json(value).encode()


def decode(payload: bytes) -> dict[str, object]:
    value: dict[str, object] = _from_json(payload.decode())[0]
    return value


def pieces(body: bytes, last: bool) -> Iterator[tuple[int, bytes]]:
    """A body as kinds and payloads, so that a large one cannot keep other calls off the channel."""
    start = 0
    while len(body) - start > PIECE_BYTES:
        yield BYTES, body[start : start + PIECE_BYTES]
        start += PIECE_BYTES
    yield LAST_BYTES if last else BYTES, body[start:]


class Decoder:
    """Finds the frames in bytes that come in any pieces."""

    def __init__(self) -> None:
        self._pending = bytearray()

    def feed(self, data: bytes | memoryview) -> list[Frame]:
        pending = self._pending
        pending += data
        found = []
        start = 0
        with memoryview(pending) as view:
            while len(view) - start >= _HEAD.size:
                kind, call, length = _HEAD.unpack_from(view, start)
                if not CALL <= kind <= STOP or length > MAX_PAYLOAD:
                    raise FramingError(f"No frame has the kind {kind} and the length {length}.")
                end = start + _HEAD.size + length
                if end > len(view):
                    break
                found.append((kind, call, view[end - length : end].tobytes()))
                start = end
        del pending[:start]
        return found
