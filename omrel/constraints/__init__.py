"""The ExplicitComponents that turn an uncertain model into constraints."""
