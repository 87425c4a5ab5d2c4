"""The one answer, for each variable, to: what are its role, units, times, period and places?"""
