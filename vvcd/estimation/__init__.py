"""Internal. Loads and source voltage from the meters. No I/O and no clock."""
