"""The folder in which a fit is stored, and the rules for resuming it."""
