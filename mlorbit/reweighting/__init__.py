"""Reading other codes' chains, and putting them under a new prior."""
