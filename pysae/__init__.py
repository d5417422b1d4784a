"""Small area estimation from household surveys."""
