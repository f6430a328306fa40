"""The example's Pyramid app behind wsgiref.validate. A breach is a 500, and a warning goes to stderr."""

import sys
from pathlib import Path
from wsgiref.validate import validator

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).parents[3] / "examples" / "pyramid"))

import shop

shop.main(validator(shop.application))
