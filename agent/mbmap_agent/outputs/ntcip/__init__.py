"""Signs that speak NTCIP 1203.

`output` decides what to do with a sign, `dialog` is how to ask it, `objects` is the standard's
vocabulary, and `snmp` carries the requests.
"""
