"""This folder turns a file of any format and compression into batches of records."""
