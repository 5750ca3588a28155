"""The largest inputs that are accepted. Each is checked before the memory is spent."""

FILE_BYTES = 16 * 2**20
REGIONS = 4096
LAYERS = 1000
POLYGON_VERTICES = 10_000
TABLE_ROWS = 100_000
MASK_SIDE = 4096
SWEEP_POINTS = 1_000_000
SWEEP_KEYS = 30
INTEGER = 2**31 - 1
TEXT_LENGTH = 1000
FAULTS_SHOWN = 100
