"""The kinds of file that can be read. `detection.py` says which one a path is."""
