"""From a TOML file to a `Problem`. No other folder knows the keys of a config."""
