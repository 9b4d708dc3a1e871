"""Pictures of functions, made without a display: `fields` collects, and `pictures` draws."""
