"""Any input, parsed, trimmed and paired once, into a 2-bit packed store on disk."""
