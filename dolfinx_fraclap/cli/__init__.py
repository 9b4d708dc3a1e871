"""The ``fraclap`` command."""
