"""Faces that are thin or very close, integrated as `bundles` of fibres.

`face_pairs` takes the faces that have no rule, one pair at a time.
"""
