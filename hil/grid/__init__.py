"""The AC/DC grid: its model, its quantities, its file and its power flow."""
