"""Reading measured files, as instruments and spreadsheets write them.

`opening` turns a file into a `sheet` of columns, through `binary` or through `text`, `layout` and
`cells`. `reading` then picks the data's column, takes its unit from `headers`, and gives each
sample its place in time from the `index_column`.
"""
