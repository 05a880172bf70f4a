"""The routes. Each module has a `router`, which `app.create_app` includes."""
