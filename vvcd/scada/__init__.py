"""Internal. The OPC UA client."""
