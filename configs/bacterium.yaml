# A bacterial isolate, 2 x 150 bases at 30x or more:  abyss-mpi --config configs/bacterium.yaml
version: 1
name: isolate
k: 63
in: [reads_1.fq.gz, reads_2.fq.gz]
