"""Pictures of P1 functions, made without a display: `fields` collects, and `pictures` draws."""
