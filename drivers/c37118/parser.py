"""Cut a stream of bytes into whole frames with good checksums."""

from binascii import crc_hqx

from drivers.c37118.frame import CRC_SEED, FrameType
from drivers.c37118.hunt import Hunt
from drivers.c37118.pieces import UnsealedPieces
from drivers.interface import FrameCounts

_HEAD_BYTES = 6  # SYNC, FRAMESIZE and IDCODE


class FrameParser:
    """The same bytes give the same frames however they are cut, and at most 64 kB is kept between calls.

    A frame's size is believed only when the frame opens just as the last data frame did. Anything else
    is hunted for. The parser adds to `bad_frames` and `skipped_bytes`; `frames` is its owner's to count.
    """

    def __init__(self, counts: FrameCounts | None = None) -> None:
        self.counts = FrameCounts() if counts is None else counts
        self.saw_version_3 = False
        self._buffer = bytearray()
        self._base = 0  # the place in the stream of the buffer's first byte
        self._hunt: Hunt | None = None
        self._lost_from = 0
        self._pieces = UnsealedPieces()
        self._head = b""
        self._size = -1

    @property
    def pending_bytes(self) -> int:
        return len(self._buffer)

    def reset(self) -> None:
        """The stream has ended. What is left of it counts as a cut frame."""
        if self._buffer:
            self.counts.bad_frames += not (self._hunt and self._hunt.corrupt_frames)
            self._skip_to(self._base + len(self._buffer))
        self._hunt = None

    def feed(self, data: bytes) -> list[bytes]:
        # A live device mostly sends one whole frame at a time. A hunt never leaves the buffer empty.
        if (
            len(data) == self._size
            and not self._buffer
            and data[:_HEAD_BYTES] == self._head
            and not crc_hqx(data, CRC_SEED)
        ):
            return [data]
        self._buffer += data
        frames = []
        while self._buffer and (frame := self._next()):
            if frame[1] & 15 == 3:
                self.saw_version_3 = True
                self.counts.bad_frames += 1
            else:
                frames.append(frame)
        return frames

    def _next(self) -> bytes | None:
        if self._hunt is None:
            if self._head and self._head.startswith(self._buffer[:_HEAD_BYTES]):
                if len(self._buffer) < self._size:
                    return None
                if not crc_hqx(self._buffer[: self._size], CRC_SEED):
                    return self._take(self._size)
                self._head, self._size = b"", -1
            self._hunt, self._lost_from = Hunt(self._base), self._base
        return self._next_hunted(self._hunt)

    def _next_hunted(self, hunt: Hunt) -> bytes | None:
        counted, is_in_step = hunt.corrupt_frames, self._base == self._lost_from
        if is_in_step and (size := self._pieces.accept(self._buffer)):
            self.counts.bad_frames -= counted  # they were no frames, but this piece and what it holds
            self._hunt = None
            return self._take(size)
        found = hunt.advance(self._buffer, self._base)
        self.counts.bad_frames += hunt.corrupt_frames - counted
        if found is None:
            if not (is_in_step and self._pieces.may_open(self._buffer)):
                self._skip_to(max(self._base, hunt.needed_from))
            return None
        start, end = found
        # A frame whose sync word or size was hit fails no checksum, but it is lost all the same.
        self.counts.bad_frames += start > self._lost_from and not hunt.corrupt_frames
        self._hunt = None
        self._skip_to(start)
        frame = self._take(end - start)
        if frame[1] >> 4 == FrameType.DATA and frame[1] & 15 != 3:
            self._head, self._size = frame[:_HEAD_BYTES], len(frame)
        return frame

    def _skip_to(self, place: int) -> None:
        self.counts.skipped_bytes += len(self._take(place - self._base))

    def _take(self, size: int) -> bytes:
        taken = bytes(self._buffer[:size])
        del self._buffer[:size]
        self._base += size
        return taken
