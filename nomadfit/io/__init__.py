"""Files: HDF5, CSV and ROOT. Knows no physics."""
