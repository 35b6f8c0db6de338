"""Distance sampling."""
