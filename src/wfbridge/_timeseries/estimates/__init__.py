"""What is estimated besides one s: s by period, the allele's age, N, and the path."""
