"""Faces that are thin or very close, integrated as `bundles` of fibres.

`close_faces` lists them, and `face_pairs` takes one pair at a time.
"""
