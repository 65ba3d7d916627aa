"""Turns what earlier releases stored into today's form, as it is read.

Nothing else in the package knows of an older format. docs/results.md lists the versions, and
`tests/released` has files that each release wrote.
"""
