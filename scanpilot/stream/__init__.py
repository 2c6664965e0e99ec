"""The wire protocol, the service, its client and the journal."""
