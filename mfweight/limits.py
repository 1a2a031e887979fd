"""Sizes past which a run is refused at once. The table in docs/batch.md repeats them."""

FRAMES = 32
COLUMNS = 50_000
LINE_BYTES = 16 * 2**20
GROUPS = 100_000
LEVELS = 1_000
ESTIMATES = 2_000_000
REPLICATES = 100_000
JOINT_ROWS = 10_000
TARGETS = 5_000
ESTIMATED_SHARES = 5_000
TESTED_CELLS = 2_000
MODEL_COEFFICIENTS = 1_000
SQL_TOKENS = 100_000
SQL_OPERATIONS = 5_000
SQL_DEPTH = 30
DECOMPRESSED_BYTES = 64 * 2**30
# Survey files shrink 3 to 30 times; anything that has grown 200 times by this size is not one.
INFLATION_FREE_BYTES = 128 * 2**20
INFLATION_RATIO = 200
# Stata and SPSS files are built in memory.
STAT_FILE_CELLS = 200_000_000
