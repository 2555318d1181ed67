"""The PLOAM messages of a run: their trace, its pcapng file, and the dissector that reads that."""
