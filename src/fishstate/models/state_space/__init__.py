"""The log-scale state-space model of catch at age (Nielsen and Berg 2014)."""
