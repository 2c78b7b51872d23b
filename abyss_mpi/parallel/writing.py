"""The ranks of the root's host write a large file together, and it is whole or absent.

Other hosts take no part, since a shared file system may lose what two hosts write to one page.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import numpy as np

from abyss_mpi.core.arrays import WHOLE, Share, Text
from abyss_mpi.core.files import atomic, blaming
from abyss_mpi.parallel.ranks import Ranks

Pieces = Iterable[Text | bytes]
PIECE_BYTES = 4 << 20


def file_pieces(path: Path, share: Share) -> Iterator[bytes]:
    """Yield a share's pieces of a file that is to be copied."""
    with open(path, "rb") as file:
        for start in count(share.number * PIECE_BYTES, share.parts * PIECE_BYTES):
            if not (piece := os.pread(file.fileno(), PIECE_BYTES, start)):
                return
            yield piece


def write_together(ranks: Ranks, path: Path, text_of: Callable[[Share], Pieces]) -> None:
    """Write the first piece of each share's text in turn, then the second of each, and so on."""
    with ExitStack() as on_root, blaming(path):
        file = on_root.enter_context(atomic(path)) if ranks.is_root else None
        name = ranks.broadcast(file.name if file and Path(file.name).is_file() else "")
        if not name:  # A pipe or a device takes its bytes in order.
            if file:
                file.writelines(map(bytes, text_of(WHOLE)))
            return
        with ExitStack() as opened:
            file = opened.enter_context(open(name, "r+b")) if ranks.leader == 0 else None
            pieces, written = iter(text_of(ranks.host_share) if file else ()), 0
            while True:
                piece = next(pieces, None)
                sizes = ranks.concatenate(np.array([-1 if piece is None else len(piece)]))
                if sizes.max() < 0:
                    break
                if file and piece is not None:
                    file.seek(written + int(sizes[: ranks.rank].clip(min=0).sum()))
                    file.write(piece if isinstance(piece, bytes) else piece.data)
                written += int(sizes.clip(min=0).sum())
        ranks.barrier()  # All have closed the file before it gets its name.
