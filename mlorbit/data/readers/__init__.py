"""From users' files to arrays of measurements."""
