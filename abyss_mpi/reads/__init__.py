"""This folder parses, pairs and trims any input once, into a 2-bit packed store on disk.

    inputs, lanes       open the files, and decide what is done to each
    dealing, splitting  give every rank its batches, from a file's reader or from the file itself
    parsing             takes a batch through `formats`, `pairs` and `cleaning`
    loading             runs the stage
    accounts            says what was decided, and what became of every record
    store               keeps the reads for all later stages

`simulation` makes genomes and reads for the demo and the tests.
"""
