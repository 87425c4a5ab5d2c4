"""From files to cases, in stages: decode, understand, pair, check, store."""
