"""Errors, safe reading and writing of files, and diagnostics. Nothing here knows of lenses."""
