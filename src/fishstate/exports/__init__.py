"""A run in the files that ICES takes: the upload to its graphs, and the tables of TAF."""
