# Reads shaped like the E. coli set of the ABySS 1.0 paper: 2 x 36 bases from 200-base fragments.
version: 1
name: ecoli
in: [reads_1.fq.gz, reads_2.fq.gz]
k: 29
# The paper links contigs by at least five pairs.
n: 5
