"""The reads stage loads the input files into the read store, and says what it found."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

import numpy as np

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log, Stage
from abyss_mpi.reads.accounts import (
    Accounts,
    FileCounts,
    LaneCounts,
    Remark,
    remarks_on_counts,
    remarks_on_lanes,
)
from abyss_mpi.reads.dealing import MAX_BATCHES, Dealer, Work
from abyss_mpi.reads.formats.sources import Sources, check_files
from abyss_mpi.reads.inputs import Inputs
from abyss_mpi.reads.lanes import check_mates
from abyss_mpi.reads.pairs.barcodes import SPELLINGS
from abyss_mpi.reads.pairs.pairing import UnmatchedReads
from abyss_mpi.reads.parsing import Parser
from abyss_mpi.reads.splitting import index_lane, share_of_lane
from abyss_mpi.reads.store import PackedBlock, ReadCounts, ReadStore
from abyss_mpi.settings import Library, Settings

# Unmatched reads get one slice for this much input on each rank. So a slice fits in memory even
# if no read is beside its mate, as in a sorted BAM file.
UNMATCHED_SLICE_BYTES = 32 << 20


def read_inputs(
    ranks: Ranks, settings: Settings, libraries: Sequence[Library], sources: Sources,
    store: ReadStore, log: Log, assembling: bool = False,
) -> list[Remark]:  # fmt: skip
    """Run the reads stage, which loads these libraries into the store.

    When `assembling`, overlapping mates are merged and qualities are kept. Return the warnings
    and notes that the stage logged.
    """
    with (
        log.stage("reads") as stage,
        Inputs(ranks, settings, libraries, sources, assembling) as inputs,
    ):
        check_mates(inputs.heads, inputs.lanes, settings.reaches("contigs"))
        remarks = say(log, remarks_on_lanes(inputs.lanes, settings))
        accounts = load_reads(ranks, inputs, store, stage)
        total = store.counts([library.name for library in libraries])
        stage.note(files=len(inputs.heads), reads=total.reads, pairs=total.pairs)
        stage.note(bases=total.bases_before_merging)
        cut = sum(accounts.lanes, LaneCounts()).figures()
        stage.note(**{key: count for key, count in cut.items() if count})
        if total.merged:
            stage.note(merged=total.merged)
    remarks += say(log, remarks_on_counts(inputs.lanes, accounts, settings))
    set_aside = {lane.files[0] for lane in inputs.lanes if lane.set_aside}
    for file, head in enumerate(inputs.heads):
        account = accounts.files[file].account(file in set_aside)
        store.count(head.library.name, ReadCounts(accounts=(account,)))
    for lane, counted in zip(inputs.lanes, accounts.lanes, strict=True):
        adapters = counted.adapters - counted.found.dimers
        store.count(lane.library.name, ReadCounts(adapters=adapters, found=counted.found))
    for library in libraries:
        if library.linked:
            require_barcodes(ranks, store, library)
    return remarks


def say(log: Log, remarks: Iterable[Remark]) -> list[Remark]:
    """Log the remarks, and return them."""
    remarks = list(remarks)
    for remark in remarks:
        log.tell(remark.check)
    return remarks


def require_barcodes(ranks: Ranks, store: ReadStore, library: Library) -> None:
    """Refuse a library of linked reads in which no pair has a barcode."""
    blocks = (block for block in store.select([library.name]) if block.paired)
    if not ranks.any(any(store.barcodes(block).any() for block in blocks)):
        raise AssemblyError(
            f"{library.files[0]}: no pair of reads has a barcode; write them as {SPELLINGS}"
        )


@contextmanager
def stored_reads(ranks: Ranks, settings: Settings, log: Log) -> Iterator[ReadStore]:
    """Load all the libraries into a temporary store, for a tool that keeps no checkpoints."""
    check_files(settings.libraries if ranks.is_root else ())
    with ReadStore(settings.scratch_folder) as store:
        with Sources(ranks, settings.libraries, settings.scratch_folder) as sources:
            read_inputs(ranks, settings, settings.libraries, sources, store, log)
        yield store


def parse_in_rounds(rounds: Iterator[Work], parser: Parser, store: ReadStore) -> None:
    """Parse this rank's jobs, and store the blocks that it is the keeper of.

    Blocks are sent at the start of the next round, so that no reader waits for a parser.
    """
    ranks, blocks = parser.inputs.ranks, defaultdict[int, list[PackedBlock]](list)
    for work in chain(rounds, [[]]):
        for block in chain(blocks.pop(ranks.rank, []), *ranks.scatter(blocks)):
            store.put(block)
        blocks.clear()
        for job, batches in work:
            blocks[job.keeper] += parser.parse(job.lane, batches)


def load_reads(ranks: Ranks, inputs: Inputs, store: ReadStore, stage: Stage) -> Accounts:
    """Put this rank's share of the reads in the store, and return the counts of all ranks."""
    input_bytes = sum(head.size for head in inputs.heads)
    slices = 1 + input_bytes // (UNMATCHED_SLICE_BYTES * ranks.size)
    ours = Accounts([FileCounts() for _ in inputs.heads], [LaneCounts() for _ in inputs.lanes])
    with UnmatchedReads(inputs.settings.scratch_folder, slices) as unmatched:
        parser = Parser(inputs, unmatched, ours)
        # Splitting reads a file twice, so it pays only where readers could not feed all the ranks.
        split, dealt = ranks.size > MAX_BATCHES * len(inputs.lanes), []
        for index, lane in enumerate(inputs.lanes):
            if split and (indexes := index_lane(inputs, lane)):
                for batches in share_of_lane(inputs, lane, indexes, stage.progress):
                    for block in parser.parse(index, batches):
                        store.put(block)
            else:
                dealt.append(index)
        parse_in_rounds(Dealer(inputs, dealt).rounds(stage.progress), parser, store)
        for index, pairs, orphans in unmatched.match(ranks):
            for block in *parser.pack(index, pairs, True), *parser.pack(index, orphans, False):
                store.put(block)
    for file, ending in inputs.endings.items():
        ours.files[file].secondary, ours.files[file].unmarked = ending.skipped, ending.unmarked
    store.finish_loading(ranks)
    inputs.sources.require_unchanged()
    # Unlike lists, arrays add up item by item.
    return Accounts(*(ranks.add_up(np.array(counts, object)).tolist() for counts in ours))
