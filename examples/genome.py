"""
A genome-wide study: immune cells in mice
=========================================

Which variants affect the share of CD8 cells in a stock of related mice? The genotypes and the trait
are real, from Valdar and others (2006). They ship as an example with GEMMA (Zhou and Stephens,
2012): ``apt-get install gemma-doc``, or set ``GEMMA_EXAMPLE`` to a folder with the same files.
"""

import gzip
import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import etlasso

source = Path(os.environ.get("GEMMA_EXAMPLE", "/usr/share/doc/gemma/example"))
folder = tempfile.TemporaryDirectory()
prefix = Path(folder.name, "mouse_hs1940")
for suffix in ".bed", ".bim", ".fam":
    packed = source / f"{prefix.name}{suffix}.gz"
    prefix.with_suffix(suffix).write_bytes(gzip.decompress(packed.read_bytes()))

# %%
# ``align`` keeps the mice that have both genotypes and the trait, in one order. The genotypes stay
# on disk. Variants with no known position are left out here.

fam = pd.read_csv(prefix.with_suffix(".fam"), sep=r"\s+", usecols=[1, 5], names=["IID", "cd8"])
bim = pd.read_csv(prefix.with_suffix(".bim"), sep=r"\s+", header=None)
genotypes, mice = etlasso.open_plink(prefix, variants=(bim[3] > 0).to_numpy()).align(fam)
print(genotypes.shape)

# %%
# The mice are relatives, so ``kinship=True`` fits a mixed model. Nearby variants are inherited
# together, so each signal comes with a set.

fit = etlasso.et_lasso(genotypes, mice["cd8"], kinship=True, fwer=0.05, random_state=0)
signals = fit.to_frame().assign(set_size=lambda frame: frame["set"].map(len))
print(f"heritability: {fit.heritability:.2f}")
print(signals[["feature", "chromosome", "position", "coef", "p_value", "set_size"]].to_string())
fit.plot_manhattan()

# %%
# A closer look at the chromosome of the strongest signal.

fit.plot_manhattan(str(signals.loc[signals["p_value"].idxmin(), "chromosome"]))
plt.show()
folder.cleanup()
