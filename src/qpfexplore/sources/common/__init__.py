"""What every stage uses: the user's settings, the vocabulary of names and units, the account of what was done."""
