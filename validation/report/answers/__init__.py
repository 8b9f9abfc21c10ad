"""The four answers in words. No sentence here may have more than three numbers: a longer list is a `Table`."""
