"""Curved domains, which our straight cells only approach.

A file's curved cells leave their `bends`. Refinement moves new vertices onto the true `boundaries`.
"""
