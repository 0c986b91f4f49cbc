"""Reading and reweighting existing chains."""
