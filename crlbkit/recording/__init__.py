"""Reading measured files, as instruments and spreadsheets write them.

`opening` turns a file into a `sheet` of columns, through `binary` or `text`. Text is a table, with
its `layout` and the `rows` that hold data, or lines of name=value `fields`; either has `cells`.
`reading` then takes the column that `choosing` picks, in the unit of its `headers`, and gives each
sample its place in time from the `index_column`, or from the data if they are `time_stamps`.
"""
