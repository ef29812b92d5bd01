"""From a locus's likelihood to its estimates, intervals, tests and posterior laws."""
