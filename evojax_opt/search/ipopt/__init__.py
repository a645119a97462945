"""Large smooth problems: basin hopping over descents by IPOPT, as a stage of a host search."""
