"""Check a fit, or take it further."""
