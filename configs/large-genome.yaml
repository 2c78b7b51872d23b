# A large genome on a cluster:  mpirun -np 128 abyss-mpi --config configs/large-genome.yaml
version: 1
name: genome
G: 3e9
# Each file is decompressed by one rank, so leave lanes in their own files.
lib: pea
pea: [lane1_1.fq.gz, lane1_2.fq.gz, lane2_1.fq.gz, lane2_2.fq.gz]
# Mate pairs join contigs, and add no k-mers.
mp: mpa
mpa: [mates_1.fq.gz, mates_2.fq.gz]
# Up to 64, a k-mer takes two words. Each 32 more add 10 bytes for every base of the genome.
k: 63
# A disk of each node's own.
tmpdir: /tmp
