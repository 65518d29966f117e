"""What the agents and the orchestrator share: scenarios, mathematics, messages, the MQTT link."""
