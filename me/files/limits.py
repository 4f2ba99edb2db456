"""How large input may be. docs/formats.md has the table."""

MAX_BYTES = 2**30  # of a file that is read whole, packed or unpacked
MAX_XML_BYTES = 64 * 2**20
MAX_CIM_BYTES = 256 * 2**20
MAX_YAML_BYTES = 4 * 2**20
MAX_REQUEST_BYTES = 2**20
MAX_CELLS = 50_000_000  # of a table that is read whole
MAX_NAME = 1000  # characters of a column's name
MAX_VALUES = 1_000_000  # of YAML, with its aliases written out
MAX_DEPTH = 50  # of YAML, XML and OpenDSS's redirects
MAX_REDIRECTS = 100_000
MAX_DERS = 1_000_000
MAX_STEPS = 100_000_000
MAX_ERRORS = 20  # that are listed for one file
