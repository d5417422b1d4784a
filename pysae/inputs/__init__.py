"""Surveys, maps and tables, checked and aligned by area id."""
