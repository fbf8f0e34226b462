"""From files and other libraries' objects to traces, in three steps that each hand a `Table` to the next.

1. `text`: bytes and text to a table.
2. `formats`: what each program says of its table.
3. `meaning`: what the table means, and the traces in it.

`files` and `objects` take an input through them, and `inspection` shows what they decided.
`kept` goes back, from a cut to the user's own rows.
"""
