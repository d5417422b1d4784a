"""Scores, hold-out schemes and the cross-check of engines."""
