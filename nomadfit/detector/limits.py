"""The largest detector that is read. Each limit lies well above real use."""

PLANES = 30_000  # a hit's plane is a 16-bit integer
SLABS = 100_000
MATERIALS = 1_000
GRID_POINTS = 20_000_000
YAML_CHARACTERS = 256 * 2**20  # room for a packed grid of the largest size
YAML_VALUES = 1_000_000  # counting each alias as all that it stands for
YAML_ALIASES = 10_000
YAML_DEPTH = 32
MAGNITUDE = 1e7  # of any number, in its key's unit
