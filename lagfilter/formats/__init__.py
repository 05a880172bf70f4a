"""File formats: a request read from JSON or YAML, and a result written as JSON, CSV, npz or xlsx.

Each writer takes a result's summary and rows, and yields the file in pieces, so that memory does not grow
with the result. A workbook is the exception, and has a limit of its own.
"""
