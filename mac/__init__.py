"""What OLT and ONU agree on: line profiles, frame headers, bursts and PLOAM messages."""
