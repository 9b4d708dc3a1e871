"""``python -m dolfinx_fraclap``."""

from .cli.main import script

script()
