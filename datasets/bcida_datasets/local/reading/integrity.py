"""Compare what a binary file claims with what it holds, before a library reads it.

MNE and pyxdf read as much of a cut-off file as they can and at most warn, and they allocate what
a header asks for. These checks read only headers and the lengths of chunks.
"""

from __future__ import annotations

import gzip
import math
import re
import struct
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path

from bcida_bench import InputError
from bcida_datasets.local.limits import check_channels, check_inflation, check_shape

_FIF_FILE_ID, _FIF_BLOCK_START, _FIF_BLOCK_END = 100, 104, 105
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15
_MAT_CONTAINERS, _MAT_SPARSE, _MAT_LAST_NUMERIC = (1, 2, 3), 5, 15
_XDF_HEADER, _XDF_SAMPLES = 2, 3
_GDF_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}


def require(needed: int, size: int, what: str = "it") -> None:
    if needed > size:
        raise InputError(f"{what} is cut off: it claims {needed:,} bytes but has {size:,}")


def _take(file: BufferedIOBase, count: int) -> bytes:
    data = file.read(count)
    require(file.tell() - len(data) + count, file.tell())
    return data


def check_edf(path: Path) -> tuple[list[tuple[str, int]], list[str]]:
    """EDF and BDF. Returns each channel's unit and samples per record, and notes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = _take(file, 256)
        width = 3 if head[0] == 255 else 2
        if (width == 3) != (path.suffix.lower() == ".bdf"):
            raise InputError(f"its header is not that of {path.suffix} files; is it misnamed?")
        n_records, n_signals = _integer(head[236:244]), _integer(head[252:256])
        check_channels(n_signals)
        signals = _take(file, 256 * n_signals)
        counts = [_integer(signals[216 * n_signals + 8 * i :][:8]) for i in range(n_signals)]
        start, record = file.tell(), width * sum(counts)
        held, rest = divmod(size - start, record)
        check_shape("its header", (n_signals, max(n_records, held) * max(counts)))
        require(start + record * max(n_records, held + bool(rest and n_records < 1), 1), size)
        # MNE brings every channel to the highest rate.
        check_inflation(width * n_signals * held * max(counts), size)
        annotations = [b"DF Annotations" in signals[16 * i :][:16] for i in range(n_signals)]
        if head[192:197] in (b"EDF+D", b"BDF+D"):
            tal = annotations.index(True)
            onsets = []
            for index in (0, held - 1):
                file.seek(start + index * record + width * sum(counts[:tal]))
                onsets.append(float(file.read(width * counts[tal]).partition(b"\x14")[0]))
            if (pauses := onsets[1] - onsets[0] - (held - 1) * float(head[244:252])) > 0.01:
                raise InputError(
                    f"it is discontinuous (EDF+D) with {pauses:g} s of pauses, which would shift "
                    "its events. Split it into continuous files"
                )
    channels = [
        (signals[96 * n_signals + 8 * i :][:8].strip().decode("latin-1"), counts[i])
        for i in range(n_signals)
        if not annotations[i]
    ]
    unclosed = f"was not closed properly: read {held} data records, the header says {n_records}"
    return channels, ([unclosed] if held != n_records else [])


def _integer(field: bytes) -> int:
    return int(field.partition(b"\0")[0])


def check_gdf(path: Path) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        head = _take(file, 256)
        version = float(head[4:8])
        old = version < 1.9
        (n_records,) = struct.unpack_from("<q", head, 236)
        (n_signals,) = struct.unpack_from("<I" if old else "<H", head, 252)
        check_channels(n_signals)
        start = struct.unpack_from("<q" if old else "<H", head, 184)[0] * (1 if old else 256)
        numbers = struct.unpack_from(
            f"<{2 * n_signals}I", _take(file, 256 * n_signals), 216 * n_signals
        )
        counts, types = numbers[:n_signals], numbers[n_signals:]
        check_shape("its header", (n_signals, n_records * max(counts)))
        record = sum(n * _GDF_BYTES[kind] for n, kind in zip(counts, types, strict=True))
        end = start + n_records * record
        require(end, size)
        check_inflation(n_signals * n_records * max(counts), size)
        if end < size:
            file.seek(end)
            table = _take(file, 8)
            n_events = int.from_bytes(table[4:8] if version < 1.94 else table[1:4], "little")
            require(end + 8 + n_events * (12 if table[0] == 3 else 6), size)


def check_fif(path: Path) -> set[int]:
    """Every block must be closed. Returns the kinds of blocks."""
    size, blocks, depth = path.stat().st_size, set(), 0
    packed = path.suffix.lower() == ".gz"
    with gzip.open(path) if packed else path.open("rb") as file:
        while head := file.read(16):
            require(file.tell() - len(head) + 16, file.tell())
            kind, _, length, following = struct.unpack(">iiIi", head)
            if file.tell() == 16 and kind != _FIF_FILE_ID:
                raise InputError("it does not start as a FIF file does")
            end = max(file.tell() + length, following)
            (check_inflation if packed else require)(end, size)
            if kind == _FIF_BLOCK_START:
                blocks.add(int.from_bytes(_take(file, 4), "big"))
            depth += (kind == _FIF_BLOCK_START) - (kind == _FIF_BLOCK_END)
            if following < 0:
                break
            file.seek(end)
    if depth > 0 or not blocks:
        raise InputError(f"it is cut off: its {size:,} bytes end before its contents do")
    return blocks


def check_xdf(path: Path) -> None:
    size, widths = path.stat().st_size, {}
    with path.open("rb") as file:
        if _take(file, 4) != b"XDF:":
            raise InputError("it does not start as an XDF file does")
        while file.tell() < size:
            length = _varying_integer(file)
            end = file.tell() + length
            require(end, size)
            tag = int.from_bytes(_take(file, 2), "little")
            if tag == _XDF_HEADER:
                stream = _take(file, 4)
                count = re.search(rb"<channel_count>\s*(\d+)", file.read(max(length - 6, 0)))
                widths[stream] = int(count[1]) if count else 1
                check_channels(max(widths[stream], 1))
            elif tag == _XDF_SAMPLES:
                width, n_samples = widths[_take(file, 4)], _varying_integer(file)
                if n_samples * (width + 1) > length:
                    raise InputError(f"a chunk of {length:,} bytes claims {n_samples:,} samples")
            file.seek(end)


def _varying_integer(file: BufferedIOBase) -> int:
    width = _take(file, 1)[0]
    if width not in (1, 4, 8):
        raise InputError(f"it is cut off or damaged at byte {file.tell():,}")
    return int.from_bytes(_take(file, width), "little")


def check_mat(path: Path) -> None:
    """MATLAB files of any version, and so EEGLAB's too."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = _take(file, 128)
        if 0 in head[:4]:  # Version 4 has no header and no compression.
            from scipy.io import whosmat

            return require(sum(math.prod(shape) for _, shape, _ in whosmat(path)), size)
        if head[126:] not in (b"IM", b"MI"):
            raise InputError("it is no binary MATLAB file; save it with save(..., '-v7')")
        order = "<" if head[126:] == b"IM" else ">"
        if struct.unpack_from(f"{order}H", head, 124)[0] == 0x200:
            return _check_hdf5(path)
        unpacked = 0
        while size - file.tell() > 0:
            start = file.tell()
            kind, length = struct.unpack(f"{order}II", _take(file, 8))
            end = file.tell() + length
            require(end, size)
            packed = kind == _MAT_COMPRESSED
            top = _mat_element(file, start, end, packed, 1024)
            (claimed,) = struct.unpack_from(f"{order}I", top, 4)
            check_inflation(unpacked := unpacked + claimed, size)
            if claimed and struct.unpack_from(f"{order}I", top, 16)[0] % 256 in _MAT_CONTAINERS:
                top = _mat_element(file, start, end, packed, claimed + 8)
            _check_matrix(memoryview(top)[8:], claimed, order)
            file.seek(end)
    return None


def _mat_element(file: BufferedIOBase, start: int, end: int, packed: bool, most: int) -> bytes:
    """The first ``most`` bytes of a variable."""
    file.seek(start + 8 * packed)
    data = file.read(min(end - file.tell(), 2 * most))
    return zlib.decompressobj().decompress(data, most) if packed else data[:most]


def _check_matrix(body: memoryview, length: int, order: str) -> None:
    parts = _mat_parts(body, order)
    if (
        not length
        or not 0 < (kind := _integers(next(parts)[1], order)[0] % 256) <= _MAT_LAST_NUMERIC
    ):
        return
    shape = _integers(next(parts)[1], order)
    if kind != _MAT_SPARSE:
        check_shape("a variable", shape)
        if math.prod(shape) > max(length, 1024):
            raise InputError(f"a variable of {length:,} bytes claims {math.prod(shape):,} values")
    if kind in _MAT_CONTAINERS:
        for part_type, part in parts:
            if part_type == _MAT_MATRIX:
                _check_matrix(part, len(part), order)


def _mat_parts(body: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(body):
        kind, length = struct.unpack_from(f"{order}II", body, position)
        if kind >> 16:  # Up to four bytes share the tag's eight.
            yield kind & 0xFFFF, body[position + 4 :][: kind >> 16]
            length = 0
        else:
            yield kind, body[position + 8 :][:length]
        position += 8 + length + -length % 8


def _integers(data: memoryview, order: str) -> tuple[int, ...]:
    return struct.unpack(f"{order}{len(data) // 4}i", data)


def _check_hdf5(path: Path) -> None:
    import h5py

    sizes = []

    def measure(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape:
            check_shape(f"the variable {name}", item.shape)
            sizes.append(item.nbytes)

    with h5py.File(path) as file:
        file.visititems(measure)
    check_inflation(sum(sizes), path.stat().st_size)
