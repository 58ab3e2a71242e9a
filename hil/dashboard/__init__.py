"""The live view: a run's page while it goes on, served by a process of its own, with a form to inject a fault."""
