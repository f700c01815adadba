"""A file packed with gzip, to its bytes."""

import gzip
import io
import zlib

from .. import limits
from ..messages import quoted
from ..reading import Reading

GZIP = b"\x1f\x8b"
_BLOCK_BYTES = 1 << 22


def unpack(data: bytes, reading: Reading) -> bytes:
    """What is packed must be within the limit of a file. The size that the header states is not trusted."""
    blocks, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while block := stream.read(_BLOCK_BYTES):
                blocks.append(block)
                size += len(block)
                limits.check_limit(reading.name, "unpacked bytes", size, limits.MAX_FILE_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        raise reading.error(f"this gzip file is damaged or cut short ({quoted(error)}). Fetch it again.") from None
    return b"".join(blocks)
