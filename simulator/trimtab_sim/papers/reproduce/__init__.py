"""The experiments of the papers that Trimtab builds on."""
