"""Selection from allele time series: readers, likelihoods, fits and designs."""
