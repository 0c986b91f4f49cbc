"""The distribution of many events' orbits, by hierarchical importance sampling."""
