"""Results in the formats of other programs: tables, rasters, GIS layers and data frames."""
