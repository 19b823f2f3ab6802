"""Argument checks, files, and records with their tables. Nothing here knows a device."""
