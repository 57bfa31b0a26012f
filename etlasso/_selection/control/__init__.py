"""Error control: `fwer=` and `fdr=`. docs/method.md defines it, and `levels` chains the parts."""
