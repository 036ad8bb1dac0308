"""Internal. The field as an OPC UA server."""
