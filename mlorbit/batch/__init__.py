"""Fitting many events, each in a process and a folder of its own."""
