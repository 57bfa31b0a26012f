"""Draws why each diabetes feature was chosen. Give a file name to save the picture."""

from __future__ import annotations

import sys

import matplotlib.pyplot as plt
from diabetes import with_interactions

import etlasso

etlasso.et_lasso(*with_interactions(), random_state=0).plot()
if len(sys.argv) > 1:
    plt.savefig(sys.argv[1], dpi=90)
else:
    plt.show()
