"""`wsgi.input` and `wsgi.file_wrapper`."""

import io
import sys
from collections.abc import Callable
from typing import BinaryIO

from .frames import PIECE_BYTES


class Input(io.BufferedIOBase):
    """A request's body. `pull` blocks for its next piece, and gives an empty one at the end."""

    def __init__(self, pull: Callable[[], bytes]) -> None:
        self._pull = pull
        self._piece = b""
        self._offset = 0

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1, /) -> bytes:
        return self._gather(size, line=False)

    def readline(self, size: int | None = -1, /) -> bytes:
        return self._gather(size, line=True)

    def read1(self, size: int = -1, /) -> bytes:
        if size == 0 or not self._fill():
            return b""
        left = len(self._piece) - self._offset
        return self.read(left if size < 0 else min(size, left))

    def _fill(self) -> bool:
        if self._offset == len(self._piece):
            self._piece, self._offset = self._pull(), 0
        return bool(self._piece)

    def _gather(self, size: int | None, line: bool) -> bytes:
        wanted = sys.maxsize if size is None or size < 0 else size
        gathered = io.BytesIO()
        while wanted and self._fill():
            start = self._offset
            end = min(start + wanted, len(self._piece))
            line_end = self._piece.find(b"\n", start, end) + 1 if line else 0
            self._offset = line_end or end
            wanted -= gathered.write(self._piece[start : self._offset])
            if line_end:
                break
        return gathered.getvalue()


class FileWrapper:
    """A body that reads a file from its current position, and closes it."""

    def __init__(self, filelike: BinaryIO, blksize: int = 8192) -> None:
        self.filelike = filelike
        self.blksize = blksize

    def __iter__(self) -> "FileWrapper":
        return self

    def __next__(self) -> bytes:
        if block := self.filelike.read(self.blksize):
            return block
        raise StopIteration

    def close(self) -> None:
        if hasattr(self.filelike, "close"):
            self.filelike.close()

    def use_large_blocks(self) -> None:
        """The block size is a suggestion. Only a pipe or a socket would hold bytes back for a larger one."""
        if self.seekable():
            self.blksize = max(self.blksize, PIECE_BYTES)

    # With these three, Werkzeug serves a range without reading up to it.

    def seekable(self) -> bool:
        try:
            return self.filelike.seekable()
        except Exception:
            # PEP 3333 asks only for read(). A member of a streamed tar file has this method, and it raises.
            return False

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self.filelike.seek(offset, whence)

    def tell(self) -> int:
        return self.filelike.tell()
