"""Feeds the worker's decoder each list of pieces on stdin, and encodes the frames that it finds again."""

import json
import runpy
import sys

frames = runpy.run_path(sys.argv[1])


def feed(pieces):
    decoder = frames["Decoder"]()
    try:
        found = [each for piece in pieces for each in decoder.feed(bytes.fromhex(piece))]
    except frames["FramingError"]:
        return None
    return b"".join(frames["frame"](*each) for each in found).hex()


json.dump([feed(pieces) for pieces in json.load(sys.stdin)], sys.stdout)
