"""The arrays of a VTK XML file: text, base64 or raw, in place or appended, and compressed."""

import base64
import binascii
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from .errors import RefusalError, damaged, unsupported
from .text import parse_xml, read_bytes, reals

_DECOMPRESS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_RAW = re.compile(rb"<AppendedData[^>]*raw[^>]*>\s*_")


class VtkDocument:
    """A VTK XML file.

    Attributes:
        root: Its VTKFile element.
    """

    def __init__(self, path: Path) -> None:
        data = read_bytes(path)
        self._appended, self._raw = b"", False
        if start := _RAW.search(data):  # raw bytes are not XML, so they are taken out first
            end = data.rfind(b"</AppendedData>")
            if end < 0:
                raise damaged("its appended data have no end")
            self._appended, self._raw = data[start.end() : end], True
            data = data[: start.end()] + data[end:]
        self.root = parse_xml(data)
        if not self._raw:
            self._appended = self.root.findtext("AppendedData", "").partition("_")[2].encode()
        if self.root.tag != "VTKFile":
            raise RefusalError(f"it holds <{self.root.tag}>, not <VTKFile>. Name a VTK file.")
        self._big_endian = self.root.get("byte_order") == "BigEndian"
        offsets = {int(item.attrib["offset"]) for item in self.root.iterfind(".//*[@offset]")}
        bounds = [*sorted(offsets), len(self._appended)]
        self._ends = dict(pairwise(bounds))

    def array(self, item: Element, rows: int | None = None) -> NDArray[Any]:
        """A DataArray's values: as they come, or in this many rows."""
        dtype = self._dtype(item.attrib["type"])
        # ParaView may put information about the array before its values.
        text = "".join([item.text or "", *(child.tail or "" for child in item)])
        if item.get("format", "ascii") == "ascii":
            values = reals(text.split())
            values = values.astype(dtype) if dtype.kind == "f" else values
        else:
            data = self._payload(self._stored(item, text))
            values = np.frombuffer(data, dtype, len(data) // dtype.itemsize)
        if rows is None:
            return values
        width = int(item.get("NumberOfComponents") or 1)
        if len(values) != rows * width:
            raise damaged(
                f"its array {item.get('Name', 'Points')} has {len(values)} values, and should "
                f"have {rows * width}"
            )
        return values.reshape(rows, width)

    def _dtype(self, name: str) -> np.dtype[Any]:
        return np.dtype(name.lower()).newbyteorder(">" if self._big_endian else "<")

    def _stored(self, item: Element, text: str) -> bytes:
        """An array's header and data."""
        encoded = text.encode()
        if item.get("format") == "appended":
            offset = int(item.attrib["offset"])
            encoded = self._appended[offset : self._ends.get(offset)]
            if self._raw:
                return encoded
        # The header may be encoded apart from the data, with padding between the two.
        runs = re.findall(rb"[^=]+=*", b"".join(encoded.split()))
        try:
            return b"".join(map(base64.b64decode, runs))
        except binascii.Error:
            raise damaged(f"its array {item.get('Name', 'Points')} is not whole base64") from None

    def _payload(self, stored: bytes) -> bytes:
        """The data, by the lengths in their header."""
        if not stored:
            return b""
        length = self._dtype(self.root.get("header_type", "UInt32"))
        first = int(np.frombuffer(stored, length, 1)[0])
        compressor = self.root.get("compressor")
        if not compressor:
            return stored[length.itemsize : length.itemsize + first]
        if compressor not in _DECOMPRESS:
            raise unsupported(f"is compressed by {compressor}", "Save it with ZLib, or with none.")
        # The number of blocks, two sizes before compression, and then each block's size.
        header = np.frombuffer(stored, length, 3 + first)
        position, blocks = header.nbytes, []
        for size in header[3:].tolist():
            try:
                blocks.append(_DECOMPRESS[compressor](stored[position : position + size]))
            except (zlib.error, lzma.LZMAError) as error:
                raise damaged(f"an array cannot be decompressed ({error})") from None
            position += size
        return b"".join(blocks)
