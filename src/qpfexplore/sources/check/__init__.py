"""A second line of defence: do the amounts look like what they were taken for?"""
