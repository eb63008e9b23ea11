"""Reads declared settings from flags, keywords and TOML files."""
