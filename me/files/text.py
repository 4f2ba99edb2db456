"""Files to text, whatever their encoding and line ending, and files that are replaced in one move."""

import codecs
import gzip
import hashlib
import io
import os
import time
import zlib
from pathlib import Path

from me.errors import InputError
from me.files.limits import MAX_BYTES
from me.findings import Findings
from me.phrases import short_path

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]  # Latin-1 fits any bytes, so there is always a match


def read_bytes(path: Path, findings: Findings, most: int = MAX_BYTES) -> bytes:
    """The file's content, unpacked if it is gzip. Its hash goes on the record."""
    try:
        if not path.is_file():
            cause = "is a folder or a device, not a file" if path.exists() else "does not exist"
            raise InputError(f"{short_path(path)} {cause}. Check the path.")
        if path.stat().st_size > most:
            raise too_large(path, "holds", most)
        data = path.read_bytes()
        findings.hashes[path.resolve()] = hashlib.sha256(data).hexdigest()
        if data.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=io.BytesIO(data))
            while stream.read(2**20):  # measured first, so that a refusal takes no memory
                if stream.tell() > most:
                    raise too_large(path, "unpacks to", most)
            stream.rewind()
            data = stream.read()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{short_path(path)} cannot be read: {getattr(error, 'strerror', '') or error}.") from error
    return data


def too_large(path: Path, verb: str, most: int) -> InputError:
    return InputError(
        f"{short_path(path)} {verb} more than {most >> 20:,} MiB, the limit. Split it, or check the path."
    )


def decode(data: bytes) -> str:
    """Text whose lines end in \\n, from UTF-8, Windows-1252, or UTF-16 or UTF-32 with a BOM. It never raises."""
    # Joined files keep their BOMs, and DOS ends a file with Ctrl-Z.
    text = (data.decode() if data.isascii() else _beyond_ascii(data)).replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _beyond_ascii(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # With no sample to score, the first encoding that fits all bytes wins. Scores take the UTF-8 of "−5" for "âˆ’5".
    matches = from_bytes(
        data.removeprefix(codecs.BOM_UTF8), steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )
    return str(matches.best())


def read_text(path: Path, findings: Findings, most: int = MAX_BYTES) -> str:
    return text_of(read_bytes(path, findings, most), path)


def text_of(data: bytes, path: Path) -> str:
    text = decode(data)
    if "\x00" in text:
        raise InputError(f"{short_path(path)} is not a text file, or is UTF-16 with no BOM. Save it as text, in UTF-8.")
    return text


def write_atomically(path: Path, data: bytes) -> None:
    """Replace the file so that a reader sees all of the old content or all of the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.write_bytes(data)
        for tries_left in range(50, -1, -1):
            try:
                draft.replace(path)
                return
            except PermissionError:  # Windows refuses while a reader has the file open
                if not tries_left:
                    raise
                time.sleep(0.01)
    finally:
        draft.unlink(missing_ok=True)
