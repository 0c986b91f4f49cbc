"""The public functions that take a config, or tables written like a config's."""
