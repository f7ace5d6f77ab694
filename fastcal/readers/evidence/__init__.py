"""What a table of no known format holds, judged from its header and first rows.

`header` finds the header. `layout` then finds the identifiers and which way round the table is, asks
`measures` whether each sample has several columns, and `annotation` which of the rest are samples. All go by
two kinds of evidence: the words in names (`vocabulary`) and how the numbers behave (`values`).

Where one reading is sensible it is taken, with a note. Where several are, the error names the option that
decides.
"""
