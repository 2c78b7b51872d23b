"""This folder turns Python functions into machine code. It knows no assembly.

Kernels never allocate: the caller passes every array, so there are no reference counts in hot
loops. All their integers are signed, because numba turns int64 mixed with uint64 into a float.
The compiler assumes that `+` and `*` never overflow, so hashes use the wrapping intrinsics.

numba compiles a kernel once, and is not even imported by a run that finds its kernels on disk.
Each module imports only from the rows below it:

    intrinsics, ahead     machine instructions for kernels to call; compiling on other cores
    calling               the decorators, and the loading of a kernel at its first call
    compiler              our own numba pipeline
    library               one optimised object file for each kernel
    entry, numba_types    the machine code's side of a call; our values as numba's types
    linking, cache        compiled code in this process, and on disk
    convention            how arguments and results are passed
"""

from abyss_mpi.kernels.calling import inline, intrinsic, kernel

__all__ = ["inline", "intrinsic", "kernel"]
