"""Who lives where: frames, rasters and tables of population units."""
