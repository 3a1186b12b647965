"""Tables, views, engines and bulk loading."""
