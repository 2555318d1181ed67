"""What the OLT knows of each ONU that has an ONU-ID, and how it steers it."""
