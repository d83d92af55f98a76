"""The columns of the two tables that the product loops run."""

# A step holds a row-major block D of HEIGHT rows and WIDTH columns, from VALUES on. Its rows belong to the slots OWN,
# OWN + 1, ...; its columns to the slots listed from OTHER on.
VALUES, OWN, HEIGHT, OTHER, WIDTH, FLAGS = range(6)

SCATTER = 1  # other += Dᵀ own, where the default is own += D other
REPLACE = 2  # own is cleared between reading and writing
CONJUGATE = 4  # D is conjugated
CONTIGUOUS = 8  # the other slots are OTHER, OTHER + 1, ..., with no list

# A link is one program's product. TABLE, ENTRIES and EXITS are addresses, and each is followed by a length. READS and
# WRITES are the address of a list of rows of x or y, or else 0 and then the first of consecutive rows.
TABLE, ENTRIES, EXITS, READS, WRITES = range(0, 10, 2)
SLOTS, BLOCKS, TOGGLE, SPAN, ROWS, NEGATE, OVERWRITE, PART_BYTES, PARTS, LONGEST = range(10, 20)
