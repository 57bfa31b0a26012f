"""PLINK's files of genotypes, and the design that reads them."""
