"""The process that `fromPython` starts. It needs only the standard library, and parses no HTTP."""
