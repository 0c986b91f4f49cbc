"""From photometry to posterior samples."""
