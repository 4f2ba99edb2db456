"""IEEE 2030.5, with CSIP and CSIP-AUS: ME as the utility's server, and its DERs as clients."""
