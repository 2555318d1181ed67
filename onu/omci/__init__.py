"""The ONU's OMCI agent, after ITU-T G.988: its managed entities, its MIB and its answers."""
