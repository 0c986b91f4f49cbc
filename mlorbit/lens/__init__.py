"""The lens: its state, scale and corrected elements, and what each code calls them."""
