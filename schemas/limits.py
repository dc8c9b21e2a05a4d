"""Limits on input, all far above real use."""

MAX_VIN_CHARS = 64
MAX_NAME_CHARS = 256
MAX_MESSAGE_BYTES = 64 * 1024
MAX_LINE_BYTES = 1024 * 1024
MAX_NESTING = 32
MAX_RECORDS_PER_DAY = 100_000
MAX_STARTS_PER_DAY = 1_000
MAX_CONTRACT_MONTHS = 240
MAX_KEPT_MONTHS = 480  # from in_service to keep_until
MAX_REGIONS = 64
MAX_PROFILES = 256
MAX_COMPONENTS = 62
MAX_MODES = 256
MAX_SIGNALS = 64
MAX_BANDS = 64
MAX_DOCUMENT_BYTES = 64 * 1024 * 1024  # one JSON document, such as an rFMS page
MAX_COLUMNS = 2_048
MAX_TABLE_ROWS = 5_000_000  # files that are held in memory; logs have no limit
MAX_EXPANSION = 500  # unpacked over packed size, for gzip and xlsx
