"""Starts the worker. Any Python can parse this file, so that one that is too old can say so."""

import sys

OLDEST = (3, 10)
PACKAGE = "asgi_bridge_worker"


def start():
    # type: () -> None
    if sys.version_info[:2] < OLDEST:
        found = ".".join(map(str, sys.version_info[:3]))
        sys.exit("This is Python " + found + ", and 3.10 or later is needed.")

    import importlib.util
    import os

    # Our modules get a package of their own, so that none can be taken for one of the app's.
    folder = os.path.dirname(os.path.realpath(__file__))
    sys.path[:] = [entry for entry in sys.path if os.path.realpath(entry) != folder]
    spec = importlib.util.spec_from_file_location(PACKAGE, os.path.join(folder, "__init__.py"))
    assert spec is not None
    sys.modules[PACKAGE] = importlib.util.module_from_spec(spec)

    # Nothing is written into node_modules.
    setting, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    main = importlib.import_module(PACKAGE + ".main").main
    sys.dont_write_bytecode = setting
    main()


# multiprocessing imports the main module again in each process that it starts.
if __name__ == "__main__":
    start()
