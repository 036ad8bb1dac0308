"""Random faults behind random gateways, judged by the field's own record alone."""
