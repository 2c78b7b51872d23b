# From the top of the repository:
#   docker build -f docker/Dockerfile -t abyss-mpi .
#   docker run --rm -u "$(id -u)" -v "$PWD:/data" abyss-mpi np=4 in="R1.fq.gz R2.fq.gz"
FROM python:3.12-slim
COPY pyproject.toml README.md /source/
COPY abyss_mpi /source/abyss_mpi
COPY docker/install /source/
# Kernels are compiled for any x86-64 processor since 2015, not for the one that builds the image.
ENV PATH=/opt/abyss-mpi/bin:$PATH ABYSS_MPI_CACHE=/opt/abyss-mpi/cache \
    NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=""
RUN sh /source/install /source /opt/abyss-mpi && rm -r /source
WORKDIR /data
ENTRYPOINT ["abyss-mpi"]
