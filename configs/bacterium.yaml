# A bacterial isolate:  abyss-mpi --config configs/bacterium.yaml
version: 1
name: isolate
in: [reads_1.fq.gz, reads_2.fq.gz]
# k and the coverage thresholds follow from the reads. G only adds NG50 to the statistics.
G: 5e6
