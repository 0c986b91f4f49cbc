"""The search without a start: from photometry alone to ranked candidates. See docs/search.md."""
