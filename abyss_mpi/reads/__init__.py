"""This folder parses, pairs and trims any input once, into a 2-bit packed store on disk.

    sources             finds each input's bytes, and copies pipes to disk
    streams             undoes `compression`, and makes FASTQ of `alignments`, `cram` and `tables`
    records, framing    cut the text into batches of whole records
    heads               describes each file by its first records
    mates               finds the files of mates, from `filenames` and from `matches` of names
    lanes               decides what is done to each file
    inputs              opens the files
    dealing, splitting  give every rank its batches, from a file's reader or from the file itself
    parsing             drives `quality`, `names`, `barcodes`, `pairing`, `trimming` and `merging`
    loading             runs the stage
    accounts            says what was decided, and what became of every record
    store               keeps the reads for all later stages

`simulation` makes genomes and reads for the demo and the tests.
"""
