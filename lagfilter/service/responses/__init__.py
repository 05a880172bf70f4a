"""What routes answer with: the schemas, the errors, and their description in OpenAPI."""
