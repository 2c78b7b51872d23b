"""What each host holds for itself is the same on any layout of hosts. Threads play the hosts."""

import numpy as np
import pytest
from genomes import assemble
from support import results

from abyss_mpi.parallel import ranks as interface
from abyss_mpi.parallel import threads
from abyss_mpi.parallel.ranks import Ranks


@pytest.fixture(params=[[0, 0, 2, 2, 2], [0, 1, 2, 0, 1]])
def size(request, monkeypatch):
    class OnHosts(threads.ThreadRanks):
        def __init__(self, rank, board):
            super().__init__(rank, board)
            Ranks.__init__(self, rank, np.array(request.param))

        share = Ranks.share

        def host_zeros(self, count, dtype):
            parcels = self.nothing._replace(data=np.zeros(count, dtype))
            exchange = self.board.join(self.rank, parcels, False)
            self.board.wait(exchange)
            return exchange.arrays[self.leader]

    monkeypatch.setattr(threads, "ThreadRanks", OnHosts)
    monkeypatch.setattr("abyss_mpi.reads.dealing.MAX_BATCHES", 2)  # So packed reads change hosts.
    monkeypatch.setattr(interface, "HOST_ROUND_BYTES", 10_000)
    monkeypatch.setattr(interface, "MIN_SHARED_BYTES", 1000)
    return len(request.param)


def test_hosts_add_up_what_their_ranks_wrote(size):
    def work(ranks):
        shared = ranks.host_zeros(9001, np.int32)
        shared[ranks.rank :: size] = ranks.rank + 1
        return ranks.gather((ranks.nodes, ranks.add_hosts(shared).tolist()))

    for nodes, values in threads.run_on_threads(size, work):
        assert nodes > 1
        assert values == (np.arange(9001) % size + 1).tolist()


def test_an_assembly_has_the_same_bytes_on_several_hosts(libraries, size, tmp_path):
    _, keys, expected = libraries
    assembly = assemble(tmp_path, **keys, j=size)
    assert results(assembly.log.parent) == results(expected.log.parent)
