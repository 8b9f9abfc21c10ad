"""Users' tables, from a file to named columns of values with units. What they mean is for the caller to say."""
