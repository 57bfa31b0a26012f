"""Error control: `fwer=` and `fdr=`. docs/method.md defines it, and `chain` joins the parts."""
